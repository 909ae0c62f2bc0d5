"""Random draws made in one call and handed out in pieces.

Every call of a JAX sampler is compiled separately, at up to a second each for a Gamma base.
"""

import math
from itertools import accumulate

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.inference.atoms import AtomSpace
from numpyro_betagos.process.variates import open_uniform


def uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Return independent open uniform variates of each shape."""
    *ends, total = accumulate(map(math.prod, shapes))
    parts = jnp.split(open_uniform(key, (total,)), ends)
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def base_draws(key: Array, space: AtomSpace, *counts: int) -> list[Array]:
    """Return independent draws from the base, in stacks of each size."""
    *ends, total = accumulate(counts)
    return jnp.split(space.sample(key, total), ends)
