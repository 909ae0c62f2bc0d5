"""Latent variables given which noise is Gaussian, and independent between stretches."""
