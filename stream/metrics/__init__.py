"""Prometheus metrics, read off the monitor at each scrape so that stale labels vanish."""
