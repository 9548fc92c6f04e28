"""Outage hours as network and equipment coefficients (Yang et al.). See docs/coefficients.md."""

from riskcore.planning.coefficients.columns import DEFAULTS, FEEDER_COLUMNS, PROJECT_COLUMNS
from riskcore.planning.coefficients.study import apply_coefficients

__all__ = ["DEFAULTS", "FEEDER_COLUMNS", "PROJECT_COLUMNS", "apply_coefficients"]
