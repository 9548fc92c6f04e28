"""Sequential Monte Carlo simulation, with wind, solar, batteries and islands."""
