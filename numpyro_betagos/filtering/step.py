"""One observation's step of the filter.

Every particle has a child for each slot that the observation may join, and one in which it opens
a cluster, under each mode. The children's weights are exact, and their sum is the predictive
density. Some children are kept, and each then draws the position's weight from its prior, since no
walk has met it yet. The product of the predictive densities is unbiased for the evidence.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.filtering.resampling import resample
from numpyro_betagos.filtering.terms import Observed, PositionPrior
from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive
from numpyro_betagos.gibbs.label_prior import NEVER
from numpyro_betagos.process.labels import positions
from numpyro_betagos.process.variates import open_uniform, streams
from numpyro_betagos.process.walk import log_walking
from numpyro_betagos.process.weights import Weights


class StepInfo(NamedTuple):
    """What a step found.

    Attributes:
        log_predictive: The log density of the observation, given those before it.
        ancestor: For each new particle, the old one that it continues.
        opened: Whether the observation opened a cluster in it.
        mode: The observation's mode in it.
    """

    log_predictive: Array
    ancestor: Array
    opened: Array
    mode: Array


def step(
    key: Array, particles: Particles, family: Family, prior: PositionPrior, observed: Observed
) -> tuple[Particles, StepInfo]:
    """Take in one observation. An impossible one has a ``log_predictive`` that is not finite."""
    resampling_key, weights_key = streams(key, 2)
    (count, slots), modes = particles.log_mass.shape, observed.log_fit.shape[-1]
    prior = jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, float), count), prior)
    log_weight = _children(particles, family, prior, observed)
    chosen, kept_weight = resample(open_uniform(resampling_key, ()), log_weight.ravel(), count)
    choice, mode, ancestor = (
        x.astype(jnp.int32) for x in jnp.unravel_index(chosen, log_weight.shape)
    )

    new = Summary(
        *(jnp.broadcast_to(x, (count, modes, x.shape[-1]))[ancestor, mode] for x in observed.data)
    )
    weights = jax.tree.map(lambda x: x[ancestor], prior).draw_weights(weights_key)
    particles = _joined(particles.at(ancestor), family, choice, new, weights)
    info = StepInfo(logsumexp(log_weight), ancestor, choice == slots, mode)
    return particles._replace(log_weight=kept_weight), info


def _children(
    particles: Particles, family: Family, prior: PositionPrior, observed: Observed
) -> Array:
    """Return log weights of shape ``(slots + 1, modes, particles)``. The last choice is to open.

    In that order, like children lie together, so systematic resampling keeps each kind's share.
    """
    jump, stay = (
        jnp.where(particles.position > 0, x, 0) for x in (prior.innovation, prior.persistence)
    )
    log_walk = log_walking(jump, stay)

    def by_mode(values: Array | None) -> Array | float:
        return 0.0 if values is None else jnp.atleast_2d(values).T

    new = Summary(*(x[:, None] if x.ndim == 2 else x.swapaxes(0, 1) for x in observed.data))
    known = Summary(*(x.swapaxes(0, 1)[:, None] for x in particles.known))
    returning = particles.log_mass.T[:, None] + log_walk
    returning_to_last = particles.log_mass[positions(log_walk), particles.slot] + log_walk
    staying = jnp.logaddexp(returning_to_last, jnp.log(stay) + by_mode(observed.log_staying))
    is_last = jnp.arange(len(returning))[:, None, None] == particles.slot
    log_prior = jnp.where(is_last, staying, returning)
    # A vacant slot's statistics mean nothing, and may give NaN.
    joining = jnp.where(
        log_prior > -jnp.inf, log_prior + log_predictive(family, known, new), -jnp.inf
    )
    opening = jnp.logaddexp(jnp.log(jump), log_walk + particles.log_open)
    opening += log_predictive(family, new.emptied(), new) + by_mode(observed.log_opening)
    choices = jnp.concatenate([joining, opening[None]])
    return choices + (by_mode(observed.log_fit) + particles.log_weight)


def _joined(
    particles: Particles, family: Family, choice: Array, new: Summary, weights: Weights
) -> Particles:
    """Put each particle's observation in the slot of its choice, or else in the lightest."""
    log_mass, each = particles.log_mass, positions(choice)
    opens = choice == log_mass.shape[1]
    slot = jnp.where(opens, jnp.argmin(log_mass, 1), choice).astype(jnp.int32)
    is_slot = jnp.arange(log_mass.shape[1]) == slot[:, None]
    log_lost = jnp.where(opens, log_mass[each, slot], -jnp.inf)
    log_own = jnp.where(opens, -jnp.inf, log_mass[each, slot])

    log_pass, log_stop = (jnp.maximum(part, NEVER) for part in weights)
    log_own = jnp.logaddexp(log_own + log_pass, log_stop)
    log_mass = jnp.where(is_slot, log_own[:, None], log_mass + log_pass[:, None])
    log_open = jnp.logaddexp(particles.log_open, log_lost) + log_pass
    # The masses sum to one, but for rounding, which would add up in an endless sequence.
    log_total = jnp.log(jnp.exp(log_mass).sum(1) + jnp.exp(log_open))

    old = Summary(*(part[each, slot] for part in particles.known))
    pooled = _pooled(family, old._replace(sums=jnp.where(opens[:, None], 0, old.sums)), new)
    known = jax.tree.map(
        lambda own, others: jnp.where(is_slot[..., None], own[:, None], others),
        pooled,
        particles.known,
    )
    return particles._replace(
        log_mass=log_mass - log_total[:, None],
        log_open=log_open - log_total,
        known=known,
        tag=jnp.where(is_slot & opens[:, None], particles.position, particles.tag),
        slot=slot,
        run_length=jnp.where(choice == particles.slot, particles.run_length, 0) + 1,
        forgotten=particles.forgotten + jnp.exp(log_lost),
        position=particles.position + 1,
    )


def _pooled(family: Family, old: Summary, new: Summary) -> Summary:
    """Return the summary of both, about an origin that fits them."""
    is_empty = (old.sums == 0).all(-1, keepdims=True)
    old = old._replace(origin=jnp.where(is_empty, new.origin, old.origin))
    origin = family.centre(Summary(old.origin, old.sums + family.restate(new, old.origin)))
    return Summary(origin, family.restate(old, origin) + family.restate(new, origin))
