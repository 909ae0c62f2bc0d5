"""The chain of a series: its noise, the rates of its changes, and the sampler's own iteration.

The labels are those of ``BetaGOS.long_memory``. An observation leaves its run with probability
``rate``, and then opens a cluster with probability ``novelty``, or else walks. So the persistence
is ``1 - rate``, and the innovation ``rate * novelty``. Where nothing recurs, the novelty is
one.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.gibbs.iteration import iterate_family
from numpyro_betagos.gibbs.label_prior import NEVER, Links
from numpyro_betagos.process.labels import (
    INNOVATION,
    PERSISTENCE,
    follow_links,
    link_counts,
    positions,
    unpadded,
)
from numpyro_betagos.process.variates import streams
from numpyro_betagos.process.weights import sample_beta


class Observations(Protocol):
    """Data and their likelihood. Given the ``noise`` and each row's *mode*, it is conjugate."""

    @property
    def rows(self) -> tuple[Array, ...]:
        """Whatever has a first axis of observations. Zeros stand for nothing seen."""

    def family(self, noise: Any) -> Family:
        """Return the base."""

    def summary(self, noise: Any, mode: Array) -> tuple[Summary, Array]:
        """Return the rows' summaries, and their log likelihoods at their origins."""

    def log_mode_prior(self, noise: Any) -> Array:
        """Return the log probability of each mode, where the label is not persistence and is."""

    def redraw(
        self, key: Array, noise: Any, stays: Array, cluster: Array, atoms: Array, real: Array
    ) -> tuple[Any, Array]:
        """Draw the noise and the modes. Afterwards the atoms must be drawn anew."""

    def log_room(self, noise: Any, pooled: Summary) -> Array:
        """Return the log prior mass that the data leave to the noise, up to a constant."""


class ChangePrior(NamedTuple):
    """The prior of the labels.

    Attributes:
        rate: The two shapes of the Beta law of the rate.
        learns_rate: If not, the rate is the mean of that law.
        novelty: The shapes of the novelty's law.
        recurs: Whether a run may join an earlier cluster.
    """

    rate: Any
    learns_rate: Any
    novelty: Any
    recurs: Any


class SeriesModel(NamedTuple):
    """The data and their likelihood, the prior, and the position at which the padding starts."""

    observations: Observations
    prior: ChangePrior
    length: Array


class SeriesState(NamedTuple):
    """Labels, their clusters by first appearance, an atom for each possible one, and the rest."""

    labels: Array
    cluster: Array
    atoms: Array
    noise: Any
    rate: Array
    novelty: Array


def init(
    key: Array, model: SeriesModel, labels: Array, mode: Array, noise: Any, *, max_clusters: int
) -> SeriesState:
    """Return a state with these labels. The rates are drawn before they are used."""
    family, cluster = model.observations.family(noise), follow_links(labels)
    pooled = pool(family, model.observations.summary(noise, mode)[0], cluster, max_clusters)
    return SeriesState(labels, cluster, family.draw(key, pooled), noise, *jnp.zeros(2))


def step(key: Array, state: SeriesState, model: SeriesModel, *, max_clusters: int) -> SeriesState:
    """Update the modes, the noise, the rates, the weights, the labels and the atoms, once each."""
    noise_key, rates_key, weights_key, labels_key = streams(key, 4)
    observations, labels, index = model.observations, state.labels, positions(state.labels)
    real, stays = unpadded(labels, model.length), labels == PERSISTENCE
    noise, mode = observations.redraw(
        noise_key, state.noise, stays, state.cluster, state.atoms, real
    )

    kinds = stays, labels == INNOVATION, labels >= 0
    stayed, jumped, walked = (jnp.sum(kind & real & (index > 0)) for kind in kinds)
    prior = model.prior
    (log_rate, log_novelty), (log_stay, log_return) = sample_beta(
        rates_key,
        jnp.array([prior.rate[0] + jumped + walked, prior.novelty[0] + jumped]),
        jnp.array([prior.rate[1] + stayed, prior.novelty[1] + walked]),
    )
    given = jnp.log(prior.rate / prior.rate.sum())
    log_rate, log_stay = jnp.where(prior.learns_rate, jnp.stack([log_rate, log_stay]), given)

    counts = link_counts(labels, model.length)
    weights = sample_beta(weights_key, 1.0 + index + counts.passes, 1.0 + counts.stops)
    # A mode's probability depends on whether its label is persistence.
    leaving, staying = observations.log_mode_prior(noise)[:, mode]
    log_odds = log_stay - log_rate + staying - leaving
    # Without recurrence the moves see ``GOS(probs=0)``, in which to stay is to walk one step.
    with_returns = *weights, log_novelty - log_return, log_odds - log_return
    without: tuple[ArrayLike, ...] = NEVER, 0, -log_odds, -jnp.inf
    log_pass, log_stop, *shortcuts = (
        jnp.where(prior.recurs, *pair) for pair in zip(with_returns, without, strict=True)
    )
    log_jump, log_stay = jnp.where(index > 0, jnp.stack(shortcuts), -jnp.inf)
    links = Links(log_pass, log_stop, log_jump, log_stay, model.length)
    renamed = real & (index > 0) & ~jnp.asarray(prior.recurs)
    labels = jnp.where(renamed & stays, index - 1, labels)
    family, (data, _) = observations.family(noise), observations.summary(noise, mode)
    (labels, cluster, atoms), _ = iterate_family(
        labels_key, labels, links, family, data, max_clusters=max_clusters
    )
    labels = jnp.where(renamed & (labels >= 0), PERSISTENCE, labels)
    novelty = jnp.where(prior.recurs, jnp.exp(log_novelty), 1)
    return SeriesState(labels, cluster, atoms, noise, jnp.exp(log_rate), novelty)
