"""Alerts: steady signals made of risk and loading that move."""
