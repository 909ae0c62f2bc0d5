"""A first clustering: atoms chosen greedily from local fits, and a random assignment to them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from numpyro_betagos.inference.clustering import Clustering, pick
from numpyro_betagos.inference.density import finite_or_zero
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.site_distributions import pad_labels
from numpyro_betagos.inference.start.fits import Fits
from numpyro_betagos.process.labels import (
    INNOVATION,
    follow_links,
    is_root,
    labels_from_clusters,
    unpadded,
)
from numpyro_betagos.process.variates import open_uniforms

_MOST_SEEDS = 24
_TRIALS = 3  # of each kind, for each seed
POOL = _MOST_SEEDS * _TRIALS
_BLOCK = 8
_MARGIN = 3.0  # nats by which an atom must beat the others at a place, to count as needed there
_SWITCH = 0.05
_FLOOR = -1e4
# The lower quartile of what a neighbour's fit loses under Gaussian noise: that of chi-squared.
_USUAL_LOSS = 0.1


def seed_clusters(key: Array, given: Conditional, fits: Fits | None, draws: Array) -> Clustering:
    """Return a clustering that follows the data, given ``POOL`` draws from the base."""
    count, space, shape = (
        min(given.process.max_clusters, _MOST_SEEDS),
        given.space,
        given.prior.shape(),
    )
    pool = draws[: count * _TRIALS].reshape(count, _TRIALS, *draws.shape[1:])
    placing, assigning = open_uniforms(key, (count, *given.batch_shape, _TRIALS), (*shape, count))
    scores = _scorer(given, fits)

    def add_seed(best: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        uniform, trials = inputs
        if fits is not None:
            need = jnp.cumsum(jnp.clip(-best, 1e-6, -_FLOOR), -1)[..., None, :]
            places = jnp.sum(need < uniform[..., None] * need[..., -1:], -1)
            near = jnp.concatenate([pick(fits.narrow, places), pick(fits.wide, places)])
            trials = jnp.concatenate([space.constrain(near).astype(trials.dtype), trials])
        columns = scores(trials)
        gains = _gain(jnp.maximum(columns, 2 * _FLOOR) - best)
        winner = gains.argmax(0)[..., None]
        column = jnp.take_along_axis(columns, winner[None], 0)[0]
        column = jnp.where(gains.max(0)[..., None] > _MARGIN, column, -jnp.inf)
        return jnp.maximum(best, jnp.maximum(column, 2 * _FLOOR)), (pick(trials, winner)[0], column)

    nothing = jnp.full(shape, 3 * _FLOOR, float)
    _, (atoms, table) = lax.scan(add_seed, nothing, (placing, pool))

    def assign(uniform: Array, table: Array, length: Array | None) -> tuple[Array, Array, Array]:
        column = _sticky_assignment(uniform, table)
        labels = pad_labels(labels_from_clusters(column), length)
        cluster, slots = follow_links(labels), given.process.max_clusters
        roots = jnp.where(is_root(labels), cluster, slots)
        return labels, cluster, jnp.zeros(slots, column.dtype).at[roots].set(column, mode="drop")

    for _ in given.batch_shape:
        assign = jax.vmap(assign)
    labels, cluster, columns = assign(assigning, jnp.moveaxis(table, 0, -1), given.lengths)
    walks_through = jnp.cumsum(given.prior.mean_weights().log_pass, -1)
    jumps = is_root(labels) & (labels > 0) & (jnp.log(given.prior.innovation) > walks_through)
    return Clustering(jnp.where(jumps, INNOVATION, labels), cluster, pick(atoms, columns))


def _scorer(given: Conditional, fits: Fits | None) -> Callable[[Array], Array]:
    """Return the map from atoms to how well each fits each observation: about zero at best."""
    factorises, space = given.path().name != "general", given.space
    real = unpadded(given.values[given.process.labels], given.lengths)

    def clean(scores: Array) -> Array:
        return jnp.where(real, jnp.nan_to_num(scores, nan=-1e30, neginf=-1e30, posinf=0), 0)

    if fits is None:
        blank = jnp.zeros(given.prior.shape())
        return lambda atoms: clean(
            given.table(atoms) if factorises else jnp.stack([blank] * len(atoms))
        )

    def along(free: Array) -> Array:
        if factorises:
            mu = jnp.moveaxis(space.constrain(free), 0, len(given.batch_shape))
            return given.shares(mu.astype(given.values[given.process.name].dtype))
        return jnp.moveaxis(-((free - fits.narrow) ** 2).sum(-1), 0, -1)

    def table(atoms: Array) -> Array:
        return given.table(atoms) if factorises else jax.vmap(along)(space.unconstrain(atoms))

    own, neighbours = jax.vmap(along)(
        jnp.stack([fits.narrow, jnp.roll(fits.narrow, fits.window, 0)])
    )
    own, loss = finite_or_zero(own), own - neighbours
    # Windows that straddle clusters inflate a learned noise. Most neighbours do not straddle.
    typical = jnp.nanquantile(jnp.where(real & (loss > 0), loss, jnp.nan), 0.25, -1, keepdims=True)
    temperature = jnp.minimum(
        jnp.nan_to_num(typical / _USUAL_LOSS, nan=1), 1 if factorises else 1e30
    )
    return lambda atoms: clean((table(atoms) - own) / temperature)


def _gain(improvement: Array) -> Array:
    """Add up the clear improvements, of single observations or of blocks, whichever is more."""
    padding = [(0, 0)] * (improvement.ndim - 1) + [(0, -improvement.shape[-1] % _BLOCK)]
    blocks = jnp.pad(improvement, padding).reshape(*improvement.shape[:-1], -1, _BLOCK).sum(-1)
    return jnp.maximum(*(jax.nn.relu(part - _MARGIN).sum(-1) for part in (improvement, blocks)))


def _sticky_assignment(uniform: Array, table: Array) -> Array:
    """Draw a column for each row from a hidden Markov model that mostly stays where it is."""
    switch = jnp.log(_SWITCH / (table > -jnp.inf).any(0).sum())

    def forward(belief: Array, row: Array) -> tuple[Array, Array]:
        belief = jnp.logaddexp(belief, switch) + (row - row.max())
        belief -= logsumexp(belief)
        return belief, belief

    def backward(later: Array, noisy_belief: Array) -> tuple[Array, Array]:
        stays = jnp.arange(table.shape[1]) == later
        column = jnp.argmax(noisy_belief + jnp.where(stays, 0, switch)).astype(jnp.int32)
        return column, column

    _, beliefs = lax.scan(forward, jnp.zeros_like(table[0]), table)
    noisy = beliefs - jnp.log(-jnp.log(uniform))
    return lax.scan(backward, jnp.int32(-1), noisy, reverse=True)[1]
