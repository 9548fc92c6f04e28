"""Transmission and distribution evaluated together (Shi et al.)."""

from riskcore.planning.composite.study import evaluate_composite

__all__ = ["evaluate_composite"]
