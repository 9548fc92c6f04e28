"""Indices of feeders known only by their totals (Qiu and Guan). See docs/estimate.md."""
