"""Accuracy of the copy-number caller, on real and simulated profiles."""
