"""The live service: its clock, counters, health and reloading."""
