"""Faults that have happened: who is without supply, and how to restore it safely."""
