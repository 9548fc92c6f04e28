"""Failure risk for power distribution networks."""
