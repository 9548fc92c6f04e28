"""Fitting the model to a history of outages, and testing it against one."""
