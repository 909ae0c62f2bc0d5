"""Labels to start a chain from."""
