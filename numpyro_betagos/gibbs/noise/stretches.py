"""Choosing stretches that the moves must keep in one cluster.

Each label of persistence is *joined* with some chance, and then stays. Any other label is free, and
its weight of persistence is multiplied by the chance of not being joined. That makes every move a
Gibbs update given the joints, and noise need be pinned only where labels are free.
"""

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.process.labels import PERSISTENCE
from numpyro_betagos.process.variates import open_uniforms

# A stretch's mean length is drawn up to a quarter of the sequence, within these bounds. Short ones
# let changes move, and long ones atoms.
_LONGEST = 2.0, 300.0


def draw_joints(key: Array, labels: Array, links: Links) -> tuple[Array, Links]:
    """Return whether each observation is joined to the one before, and the prior given that."""
    if links.log_stay is None:
        return ~links.real, links
    scale, uniform = open_uniforms(key, (), labels.shape)
    log_free = -(scale**2) * jnp.log(jnp.clip(links.end / 4, *_LONGEST))
    joined = (labels == PERSISTENCE) & (uniform > jnp.exp(log_free))
    log_stay = jnp.where(joined, -NEVER, links.log_stay + log_free)
    return joined | ~links.real, links._replace(log_stay=log_stay)
