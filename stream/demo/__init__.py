"""A simulated storm, and its display in `gridrisk demo`."""
