"""The gridrisk service. Its interface is the command, routes, topics and metrics."""
