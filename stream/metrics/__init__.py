"""Prometheus metrics, read from the monitor at each scrape so that no stale labels remain."""
