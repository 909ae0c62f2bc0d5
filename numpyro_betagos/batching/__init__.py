"""Running the chains of the built-in models on all local cores and devices."""
