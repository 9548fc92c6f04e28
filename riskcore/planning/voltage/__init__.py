"""How much each tie and soft open point can pick up, by power flow. See docs/voltage.md."""
