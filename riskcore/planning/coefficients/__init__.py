"""Outage hours as network and equipment coefficients (Yang et al.). See docs/coefficients.md."""
