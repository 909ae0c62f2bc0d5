"""The model of ``fit``, and of the caller without waves: levels under noise of unknown scale.

The model is ``y[i] = atom[cluster[i]] + tau * noise[i] / sqrt(weight[i])``, with a Normal base
and ``tau**2 ~ InverseGamma(noise_shape, noise_scale)``. The noise is standard Normal, or
Student-t through a latent Gamma precision for each observation. Every conditional is conjugate,
so the noise needs no NUTS. The labels start and move as they do under the kernel.

If the values were rounded to a spacing ``h``, each says only that the model's value lies within
``h / 2`` of it. The chain then also holds what rounding took off each value.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm, t
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.iteration import iterate_family
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.noise.white import White, WhitePrior, median_of_three, redraw_white
from numpyro_betagos.gibbs.start.labels import initial_labels
from numpyro_betagos.gibbs.start.least_squares import Evidence
from numpyro_betagos.process.labels import follow_links, unpadded
from numpyro_betagos.process.pairing import PairingDistribution
from numpyro_betagos.process.variates import open_uniform, open_uniforms, streams


class NormalModel(NamedTuple):
    """One sequence and its prior.

    Attributes:
        y: The observations.
        weight: Their relative precisions. Zero marks a missing observation.
        prior: The distribution of the pairing labels.
        base: The distribution of the atoms.
        noise_shape: The shape of the Inverse-Gamma prior on ``tau**2``.
        noise_scale: Its scale.
        length: Positions from here on are padding.
        df: Degrees of freedom of Student-t noise, or ``None`` for Gaussian noise.
        resolution: The spacing to which ``y`` was rounded, or ``None`` for exact values.
    """

    y: Array
    weight: Array
    prior: PairingDistribution
    base: Normal
    noise_shape: ArrayLike
    noise_scale: ArrayLike
    length: ArrayLike | None = None
    df: ArrayLike | None = None
    resolution: ArrayLike | None = None


class ChainState(NamedTuple):
    """Labels, their clusters by first appearance, an atom for each possible cluster, and noise.

    ``tail`` is each observation's latent precision. ``remainder`` is each value before rounding
    less the rounded one, or ``None`` for exact values.
    """

    labels: Array
    cluster: Array
    atoms: Array
    num_clusters: Array
    tau: Array
    tail: Array
    remainder: Array | None = None


def init(
    key: Array, model: NormalModel, *, max_clusters: int, labels: Array | None = None
) -> ChainState:
    """Return a start at ``labels``, or else one that roughly fits the data and differs by key."""
    weight, remainder = _observed_weight(model), None
    if model.resolution is not None:
        key, remainder_key = streams(key, 2)
        remainder = (open_uniform(remainder_key, weight.shape) - 0.5) * model.resolution
    y = jnp.where(weight > 0, _unrounded(model, remainder), 0)
    y = y if model.df is None else _without_spikes(y, weight)
    rough = Evidence(y[:, None], weight)
    if labels is None:
        links = Links.of(model.prior, model.prior.mean_weights(), model.length)
        labels = initial_labels(key, rough, links, max_clusters=max_clusters)
    cluster = follow_links(labels)
    atoms = rough.pooled(cluster, max_clusters).value[:, 0]
    squares = jnp.sum(weight * (y - atoms[cluster]) ** 2)
    variance = (model.noise_scale + squares / 2) / (model.noise_shape + jnp.sum(weight > 0) / 2)
    white = jnp.sqrt(variance), jnp.ones_like(y)
    return ChainState(labels, cluster, atoms, cluster.max() + 1, *white, remainder)


def step(key: Array, state: ChainState, model: NormalModel, *, max_clusters: int) -> ChainState:
    """Update the noise, the weights, the labels, the atoms and any remainders, once each."""
    white_key, weights_key, labels_key, remainder_key = streams(key, 4)
    weight, now = _observed_weight(model), White(state.tau, state.tail)
    prior = WhitePrior(model.noise_shape, model.noise_scale, model.df)
    squares = weight * _residuals(state, model) ** 2
    white, _ = redraw_white(white_key, now, prior, squares, weight > 0, None)
    precision = weight * white.tail / white.tau**2

    weights = model.prior.sample_weights(weights_key, state.labels, model.length)
    (labels, cluster, atoms), _ = iterate_family(
        labels_key,
        state.labels,
        Links.of(model.prior, weights, model.length),
        model.base,
        Normal.summarise(_unrounded(model, state.remainder)[:, None], precision[:, None]),
        max_clusters=max_clusters,
    )
    state = ChainState(labels, cluster, atoms[:, 0], cluster.max() + 1, *white, state.remainder)
    if model.resolution is None:
        return state
    return state._replace(remainder=_slice(remainder_key, state, model, precision))


def log_density(state: ChainState, model: NormalModel) -> Array:
    """Return the log density of the data, labels, used atoms and noise, up to a constant."""
    weight = _observed_weight(model)
    z = _residuals(state, model) * jnp.sqrt(weight) / state.tau
    data = (norm.logpdf(z) if model.df is None else t.logpdf(z, model.df)) - jnp.log(state.tau)
    used = jnp.arange(len(state.atoms)) < state.num_clusters
    return (
        jnp.sum(
            jnp.where(weight > 0, data, 0) + model.prior.log_prob_terms(state.labels, model.length)
        )
        + jnp.sum(norm.logpdf(state.atoms, *model.base), where=used)
        - 2 * (model.noise_shape + 1) * jnp.log(state.tau)
        - model.noise_scale / state.tau**2
    )


def _slice(key: Array, state: ChainState, model: NormalModel, precision: Array) -> Array:
    """Move each remainder under its Normal law, cut off at half the spacing to either side.

    This is slice sampling. The residuals whose density is over a uniform share of the present one
    form an interval about zero, so a uniform draw from its allowed part is exact. Unlike the
    inverse of the distribution function, that stays accurate far into the tails.
    """
    height, place = open_uniforms(key, precision.shape, precision.shape)
    slack = -2 * jnp.log(height) / jnp.where(precision > 0, precision, 1)
    reach = jnp.sqrt(_residuals(state, model) ** 2 + slack)
    centre = jnp.where(precision > 0, state.atoms[state.cluster] - model.y, 0)
    half = jnp.asarray(model.resolution) / 2
    low, high = (jnp.clip(centre + side * reach, -half, half) for side in (-1, 1))
    return low + place * (high - low)


def _unrounded(model: NormalModel, remainder: Array | None) -> Array:
    return model.y if remainder is None else model.y + remainder


def _observed_weight(model: NormalModel) -> Array:
    return jnp.where(unpadded(model.y, model.length), model.weight, 0).astype(float)


def _residuals(state: ChainState, model: NormalModel) -> Array:
    y = _unrounded(model, state.remainder)
    return jnp.where(_observed_weight(model) > 0, y - state.atoms[state.cluster], 0)


def _without_spikes(value: Array, weight: Array) -> Array:
    """Pull values that differ from both neighbours most of the way back, as heavy tails would."""
    before = jnp.where(jnp.roll(weight, 1) > 0, jnp.roll(value, 1), value)
    typical = jnp.sum(weight * jnp.abs(value - before)) / jnp.maximum(weight.sum(), 1e-30)
    median = median_of_three(value, weight)
    return jnp.clip(value, median - 2 * typical, median + 2 * typical)
