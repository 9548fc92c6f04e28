"""Transmission and distribution evaluated together (Shi et al.)."""
