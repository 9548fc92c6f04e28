"""Replay, calibration, backtests, the outlook and what-if."""
