"""The collapsed path: a Normal base under a Gaussian likelihood, with the atoms integrated out."""

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.normal import Evidence, NormalBase, update_normal
from numpyro_betagos.gibbs.shift import shift_starts
from numpyro_betagos.inference.clustering import Clustering, fold_padding, over_sequences
from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.process.weights import Weights


def update_collapsed(keys: list[Array], given: Conditional) -> Values:
    """Redraw the labels, then the atoms, and then where runs start."""
    process, normal = given.process, given.normal_base
    assert normal is not None
    weights_key, sweep_key = keys[0], keys[1]
    evidence = read_evidence(given)
    base = NormalBase(
        *(jnp.broadcast_to(p, given.batch_shape).astype(float) for p in (normal.loc, normal.scale))
    )

    def update(
        key: Array,
        length: Array | None,
        labels: Array,
        weights: Weights,
        innovation: Array,
        evidence: Evidence,
        base: NormalBase,
    ) -> Clustering:
        (sweep_key, shift_key), prior, cap = (
            jax.random.split(key),
            (weights, innovation),
            process.max_clusters,
        )
        new = update_normal(
            sweep_key, labels, *prior, evidence, base, max_clusters=cap, length=length
        )

        def fit(cluster: Array) -> Array:
            return -evidence.precision * (evidence.value - new.atoms[cluster]) ** 2 / 2

        shifted = shift_starts(shift_key, new.labels, new.cluster, *prior, fit, length=length)
        return Clustering(*shifted, new.atoms)

    labels = given.values[process.labels].astype(jnp.int32)
    arguments = labels, given.draw_weights(weights_key), given.prior.innovation, evidence, base
    new = over_sequences(update, sweep_key, given.batch_shape, given.lengths, *arguments)
    clustering = new._replace(atoms=jnp.moveaxis(new.atoms, -1, 0))
    return clustering.written(given.values, process)


def read_evidence(given: Conditional) -> Evidence:
    """Return the Gaussian that each observation's likelihood is, as a function of its atom.

    The shares are proved to be quadratic, so two derivatives at one point determine them. Forward
    mode, unlike reverse mode, keeps a NaN behind a mask from reaching the result.
    """
    mu = given.values[given.process.name]
    ones = jnp.ones_like(mu)
    slope, curvature = jax.jvp(lambda at: jax.jvp(given.shares, (at,), (ones,))[1], (mu,), (ones,))
    slope, precision = fold_padding(slope, given.lengths), fold_padding(-curvature, given.lengths)
    informative = precision > 0
    value = mu + jnp.where(informative, slope / precision, 0)
    return Evidence(value, jnp.where(informative, precision, 0))
