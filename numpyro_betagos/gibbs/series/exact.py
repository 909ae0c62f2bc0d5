"""The posterior over runs that do not recur, by one pass along the series (Fearnhead and Liu 2007).

After each row the pass holds the probability of every place where the current run may have
started. That gives the evidence, and independent draws by stepping back from the end. A fixed
number of places is kept, so the pass is linear in the length, and exact for a series no longer than
that number. Beyond it, the start with the least probability for its age joins its neighbour.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from numpyro_betagos.gibbs.loops.serial import native_loop, read, write
from numpyro_betagos.process.labels import positions


class Runs(Protocol):
    """The marginal likelihood of runs, as in the chain's change-point filter. Runs are columns."""

    def empty(self, pieces: Array) -> Array:
        """Return a row for each piece: the run that starts there and holds nothing yet."""

    def extend(self, runs: Array, piece: Array) -> tuple[Array, Array]:
        """Add a piece to each column of ``runs``. Return the gains in log weight, and the runs."""


class Beam(NamedTuple):
    """The places where the current run may have started, by how many rows ago that was."""

    log_weight: Array
    age: Array
    runs: Array


def advance(
    likelihood: Runs, beam: Beam, pieces: Array, log_odds: Array, count: Array
) -> tuple[Beam, tuple[Array, Array, Array]]:
    """Take in the first ``count`` rows of ``pieces``.

    Args:
        likelihood: That of a run.
        beam: The state before these rows. Before the first, every log weight is minus infinity.
        pieces: A vector for each row.
        log_odds: The prior odds that each row starts a run.
        count: The rest is padding.

    Returns:
        The new state, and for each row its gain in log evidence, and the log weights and the
        ages after it. The gains lack the prior probability that no row starts a run.
    """

    def step(i: Array, state: tuple) -> tuple:
        log_weight, age, runs, gains, log_weights, ages = state
        is_new, log_weight = _free_slot(log_weight, age)
        piece = read(pieces, i)
        runs = jnp.where(is_new, likelihood.empty(piece[None]).T, runs)
        fit, runs = likelihood.extend(runs, piece)
        log_weight = jnp.where(is_new, read(log_odds, i), log_weight) + fit
        gain, age = logsumexp(log_weight), jnp.where(is_new, 1, age + 1)
        log_weight -= gain
        kept = write(log_weights, i, log_weight.astype(jnp.float32)), write(ages, i, age)
        return log_weight, age, runs, write(gains, i, gain), *kept

    shape = len(pieces), len(beam.age)
    blank = jnp.zeros_like(log_odds), jnp.zeros(shape, jnp.float32), jnp.zeros(shape, jnp.int32)
    runs = jnp.where(beam.log_weight > -jnp.inf, beam.runs, likelihood.empty(pieces[:1]).T)
    state = native_loop(count, step, (*beam._replace(runs=runs), *blank))
    return Beam(*state[:3]), (state[3], state[4], state[5])


def _free_slot(log_weight: Array, age: Array) -> tuple[Array, Array]:
    """A start stands for a stretch that widens with its age. The least dense joins the nearest."""
    slots = positions(age)
    is_free = slots == jnp.argmin(log_weight - jnp.log(age.astype(jnp.float32)))
    freed = jnp.where(is_free, log_weight, -jnp.inf).max()
    log_weight = jnp.where(is_free, -jnp.inf, log_weight)
    distance = jnp.where(log_weight > -jnp.inf, jnp.abs(age - jnp.sum(age * is_free)), 2**30)
    is_nearest = slots == jnp.argmin(distance)
    joined = jnp.logaddexp(jnp.where(is_nearest, log_weight, -jnp.inf).max(), freed)
    return is_free, jnp.where(is_nearest, joined, log_weight)
