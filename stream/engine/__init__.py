"""The monitor: conditions, scores, alerts and supply. It has no I/O and no clock of its own."""
