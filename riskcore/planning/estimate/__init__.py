"""Indices of feeders known only by their totals (Qiu and Guan). See docs/estimate.md."""

from riskcore.planning.estimate.columns import DEFAULTS, FEEDER_COLUMNS
from riskcore.planning.estimate.study import estimate_feeders

__all__ = ["DEFAULTS", "FEEDER_COLUMNS", "estimate_feeders"]
