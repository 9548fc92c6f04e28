"""Polling weather services."""
