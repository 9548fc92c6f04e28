"""Typed, read-only answers about a monitor."""
