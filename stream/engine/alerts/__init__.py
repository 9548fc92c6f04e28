"""Alerts on risk and loading, with deadbands and delays."""
