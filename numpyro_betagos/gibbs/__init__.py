"""The sampler in pure JAX, one sequence at a time."""
