"""The monitor's compiled program: steps of the particle filter over a block of rows."""

from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.filtering.step import step
from numpyro_betagos.filtering.terms import Observed, PositionPrior
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.posterior.monitoring.changes import Stay
from numpyro_betagos.process.variates import streams

Coded = TypeVar("Coded", contravariant=True)


class Sensor(Protocol[Coded]):
    """How the rows that a :class:`Coder` makes bear on clusters. Both are trees of arrays."""

    @property
    def family(self) -> Family: ...

    def modes(self, key: Array, particles: Particles, row: Coded) -> tuple[Observed, Observed]:
        """Return the row as its density scores it, and as the filter learns from it."""

    def is_spike(self, observed: Observed, mode: Array) -> Array:
        """Return whether each of these modes takes the row for a spike."""

    def atom(self, known: Summary) -> Array:
        """Return an estimate of each cluster's atom, with axes of columns and of components."""


class Outlook(NamedTuple):
    """The prior of what is to come.

    Attributes:
        alpha: That of the weight at position zero.
        growth: What is added to it at each position.
        beta: The other shape of the weights. If it is None, ``alpha`` is their fixed odds.
        innovation: That of the labels.
        persistence: That of the labels.
    """

    alpha: ArrayLike
    growth: ArrayLike
    beta: ArrayLike | None
    innovation: ArrayLike
    persistence: ArrayLike

    def at(self, position: Array) -> PositionPrior:
        alpha, shortcuts = self.alpha + self.growth * position, (self.innovation, self.persistence)
        if self.beta is None:
            return PositionPrior(None, None, *shortcuts, jnp.log(alpha))
        return PositionPrior(alpha, self.beta, *shortcuts)


class Tracked(NamedTuple):
    """What the filter knows. ``is_spike`` is each particle's view of the last value."""

    particles: Particles
    stay: Stay
    is_spike: Array


class Sighting(NamedTuple):
    """What is believed after a row. The last three have an axis of particles."""

    log_predictive: Array
    is_spike: Array
    position: Array
    atom: Array
    weight: Array
    regime: Array
    run_length: Array


@partial(jax.jit, static_argnames="stops_at_spikes")
def advance(
    seed: int,
    track: Tracked,
    sensor: Sensor[Coded],
    outlook: Outlook,
    rows: Coded,
    is_seen: Array,
    start: int,
    stop: int,
    *,
    stops_at_spikes: bool,
) -> tuple[Array, Tracked, Sighting]:
    """Take in ``rows[start:stop]``, and return where that ended, with a sighting for each row.

    The bounds are values, so one program does the same arithmetic however the rows are batched.
    """

    def take(carry: tuple[Array, Tracked, Sighting]) -> tuple[Array, Tracked, Sighting]:
        at, track, sightings = carry
        row = jax.tree.map(lambda part: part[at], rows)
        track, log_density = lax.cond(
            is_seen[at],
            lambda: _step(seed, track, sensor, outlook, row),
            lambda: (track, unseen),
        )
        seen = _sighting(track, sensor, log_density)
        return at + 1, track, jax.tree.map(lambda old, new: old.at[at].set(new), sightings, seen)

    def goes_on(carry: tuple[Array, Tracked, Sighting]) -> Array:
        at, _, sightings = carry
        return (at < stop) & ~(stops_at_spikes & sightings.is_spike[at - 1])

    unseen = jnp.asarray(jnp.nan, float)
    one = _sighting(track, sensor, unseen)
    blank = jax.tree.map(lambda x: jnp.zeros((len(is_seen), *x.shape), x.dtype), one)
    return lax.while_loop(goes_on, take, (jnp.asarray(start), track, blank))


def _step(
    seed: int, track: Tracked, sensor: Sensor[Coded], outlook: Outlook, row: Coded
) -> tuple[Tracked, Array]:
    old = track.particles
    key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), old.position)
    row_key, step_key = streams(key, 2)
    scored, learned = sensor.modes(row_key, old, row)
    given = partial(step, step_key, old, sensor.family, outlook.at(old.position))
    particles, info = given(learned)
    # Of a second step, only the density is computed.
    log_density = (info if scored is learned else given(scored)[1]).log_predictive
    particles = particles._replace(log_weight=jax.nn.log_softmax(particles.log_weight))
    stay = Stay._make(part[info.ancestor] for part in track.stay)
    stay = stay.then(particles.present_tag.astype(int))  # type: ignore[arg-type]
    return Tracked(particles, stay, sensor.is_spike(learned, info.mode)), log_density


def _sighting(track: Tracked, sensor: Sensor, log_density: Array) -> Sighting:
    """The atom is that of the majority on whether the value is a spike, however far it lies."""
    particles, stay, is_spike = track
    verdict, weight = particles.mean(is_spike) > 0.5, jnp.exp(particles.log_weight)
    agreeing = jnp.where(is_spike == verdict, particles.log_weight, -jnp.inf)
    atom = particles._replace(log_weight=agreeing).mean(sensor.atom(particles.present))
    present, length = jnp.asarray(stay.present), jnp.asarray(stay.length)
    return Sighting(log_density, verdict, particles.position, atom, weight, present, length)
