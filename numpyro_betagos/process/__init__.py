"""The prior: pairing labels, their distributions and their theory."""
