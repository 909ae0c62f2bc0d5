"""The collapsed path: a Normal base under a Gaussian likelihood, with the atoms integrated out."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.evidence import Evidence, NormalBase
from numpyro_betagos.gibbs.normal import update_normal
from numpyro_betagos.gibbs.shift import shift_starts
from numpyro_betagos.inference.clustering import (
    Clustering,
    fold_padding,
    group_sums,
    over_sequences,
)
from numpyro_betagos.inference.density import Quadrature, Values
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.structure.program import Program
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
        sweep_key, shift_key = jax.random.split(key)
        prior, cap = (weights, innovation), process.max_clusters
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
    """Return the Gaussian that each observation's likelihood is, as a function of its atom."""
    slope, precision = (fold_padding(part, given.lengths) for part in _quadratics(given))
    informative = precision > 0
    value = given.values[given.process.name] + jnp.where(informative, slope / precision, 0)
    return Evidence(value, jnp.where(informative, precision, 0))


def gains_from_integrating(given: Conditional, names: tuple[str, ...]) -> bool:
    """Whether NUTS should move these sites with the atoms integrated out, which costs more.

    It should if one of them shifts the atoms' likelihood without changing its width. Such a site,
    like a regression coefficient, can be almost fixed by the atoms.
    """

    def quadratics(*sites: Array) -> tuple[Array, Array]:
        values = given.values | dict(zip(names, sites, strict=True))
        return _quadratics(Conditional(given.density, values, given.process))

    sites = [given.values[name] for name in names]
    program = Program(quadratics, *sites)
    shifting, widening = (
        {node for step in program.steps_to([result]) for node in step.inputs}
        for result in program.outputs
    )
    return bool((shifting - widening).intersection(program.inputs))


def integrate_atoms(given: Conditional) -> Quadrature:
    """Return the rule that integrates the atoms out: their mean, less and plus their spread.

    The log density and its gradient are quadratic in each atom, so two nodes are exact.
    """
    normal, now = given.normal_base, Clustering.read(given.values, given.process)
    assert normal is not None
    slope, precision = (group_sums(x, now.cluster, len(now.atoms)) for x in _quadratics(given))
    slope += (normal.loc - now.atoms) / normal.scale**2
    precision += 1 / normal.scale**2
    mean, spread = now.atoms + slope / precision, lax.rsqrt(precision)
    sites = given.process.name, given.process.atoms_site
    ends = (now._replace(atoms=mean + side * spread) for side in (-1, 1))
    nodes = [end.written(given.values, given.process) for end in ends]
    entropy = jnp.where(now.used, jnp.log(spread), 0)
    return Quadrature([{site: node[site] for site in sites} for node in nodes], entropy)


def _quadratics(given: Conditional) -> tuple[Array, Array]:
    """Return the slope and the precision of each observation's log likelihood, at its atom.

    The shares are proved to be quadratic, so two derivatives at one point determine them. Forward
    mode, unlike reverse mode, keeps a NaN behind a mask from reaching the result.
    """
    mu = given.values[given.process.name]
    ones = jnp.ones_like(mu)
    slope, curvature = jax.jvp(lambda at: jax.jvp(given.shares, (at,), (ones,))[1], (mu,), (ones,))
    return slope, -curvature
