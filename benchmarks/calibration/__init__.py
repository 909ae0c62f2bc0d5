"""Whether the kernel keeps the posterior of models that are put together at random."""
