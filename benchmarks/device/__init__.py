"""Whether the samplers are right on the device that JAX sees, and how fast they are there."""
