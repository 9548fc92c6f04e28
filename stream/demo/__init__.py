"""A simulated storm, and the show that `gridrisk demo` makes of it."""
