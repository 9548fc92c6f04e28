"""How much each tie and soft open point can pick up, by power flow. See docs/voltage.md."""

from riskcore.planning.voltage.limits import TransferLimits, limit_transfers

__all__ = ["TransferLimits", "limit_transfers"]
