"""How likely a device is to fail."""
