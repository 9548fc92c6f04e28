"""Which switch to automate or add, or which tie to reinforce, next."""
