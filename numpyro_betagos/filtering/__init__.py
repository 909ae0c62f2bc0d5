"""A particle filter for the process, in pure JAX, over any family of ``gibbs/families``."""
