"""A first clustering of a process: the labels that ``fit`` would start from, and atoms for them."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.loops.choice import IMPOSSIBLE
from numpyro_betagos.gibbs.start.labels import initial_labels
from numpyro_betagos.gibbs.start.least_squares import Evidence
from numpyro_betagos.inference.bases.space import select
from numpyro_betagos.inference.clustering import cluster_sums, over_sequences, pick, spread
from numpyro_betagos.inference.families.reading import quadratics
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.start.window_fits import Fits, fit_clusters

POOL = 64  # draws from the base to choose among


def rough_evidence(given: Conditional, fits: Fits | None, draws: Array) -> Evidence:
    """Return the atom that suits each observation alone, and how sharply."""
    shape, axis, space = given.prior.shape(), len(given.batch_shape), given.space
    factorises, precision = given.proof.name != "general", jnp.ones(shape)
    if fits is None:
        best = _table(given, draws[:POOL]).argmax(0) if factorises else jnp.zeros(shape, int)
        value = jnp.moveaxis(pick(draws, best), 0, axis).reshape(*shape, -1)
        return Evidence(value.astype(float), precision)
    if factorises and space.size == 1:
        slope, precision = quadratics(
            lambda free: given.shares(jnp.moveaxis(space.constrain(free), 0, axis)), fits.single
        )
        # A likelihood such as Laplace's does not curve, so its steepness has to do.
        precision = jnp.where((precision > 0).any(-1, keepdims=True), precision, slope**2)
    return Evidence(jnp.moveaxis(fits.single, 0, axis), jnp.fmax(precision, 0))


def first_labels(key: Array, given: Conditional, evidence: Evidence) -> Array:
    links = Links.of(given.prior, given.prior.mean_weights(), given.lengths)
    cap, lingers = given.process.max_roots, given.proof.has_stretches
    start = partial(initial_labels, max_clusters=cap, lingers=lingers)
    return over_sequences(start, key, given.batch_shape, evidence, links)


def first_atoms(
    given: Conditional, cluster: Array, evidence: Evidence, fits: Fits | None, draws: Array
) -> Array:
    """Return an atom for each cluster: its own fit, unless a draw from the base does better."""
    count, space = given.process.max_roots, given.space
    atoms, used = draws[:count], cluster_sums(jnp.ones_like(cluster), cluster, count) > 0
    if fits is not None:
        value, weight = jnp.moveaxis(evidence.value, -1, 0), evidence.precision + 1e-30
        totals = cluster_sums(weight * value, cluster, count)
        free = jnp.moveaxis(totals / cluster_sums(weight, cluster, count)[:, None], 1, -1)
        free = jnp.nan_to_num(free)
        free = fit_clusters(given, cluster, free, draws) if fits.window > 1 else free
        atoms = select(used, space.constrain(free).astype(atoms.dtype), atoms)
    if given.proof.name == "general":
        return atoms
    own = _finite(given.shares(spread(atoms, cluster)))[None]
    fit = cluster_sums(jnp.concatenate([own, _table(given, draws[:POOL])]), cluster, count)
    better = pick(draws, jnp.moveaxis(fit[:, 1:].argmax(1), 0, -1))
    return select(fit[:, 1:].max(1) > fit[:, 0], better, atoms)


def _table(given: Conditional, atoms: Array) -> Array:
    return _finite(given.table(atoms))


def _finite(fits: Array) -> Array:
    return jnp.nan_to_num(fits, nan=IMPOSSIBLE, neginf=IMPOSSIBLE, posinf=IMPOSSIBLE)
