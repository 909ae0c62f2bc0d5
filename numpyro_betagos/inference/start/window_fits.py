"""Atoms fitted to short windows of the data, for any likelihood with a gradient."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.clustering import spread
from numpyro_betagos.inference.density import Density, Point, Values, log_jacobians
from numpyro_betagos.inference.layout import Process
from numpyro_betagos.inference.paths.conditional import Conditional

_Parameters = tuple[list[Array], Values]  # each process's atoms, and the continuous sites

_STEPS = 60
_WIDE = 4  # observations per unknown


class Fits(NamedTuple):
    """Each position's unconstrained atom, fitted to itself, a ``window`` and a wider one."""

    single: Array
    narrow: Array
    wide: Array
    window: int


def fit_windows(
    density: Density,
    values: Values,
    position: Values,
    spaces: dict[Process, AtomSpace],
    draws: dict[Process, Array],
) -> tuple[dict[Process, Fits], Values]:
    """Fit wide windows, then those with the continuous sites, then narrow ones, and then points.

    ``draws`` from each base give the scale of the search.

    Returns:
        The fits, if the model has a gradient, and the unconstrained continuous sites that go
        with them.
    """
    window = sum(space.size for space in spaces.values())
    extents = [space.extent(draws[process]) for process, space in spaces.items()]
    own_sites = tuple(name for process in density.layout.processes for name in process.sampled)

    def shared(atoms: Array, width: Array) -> Array:
        """Give every position the value at its window's start. The last window takes the rest."""
        last = jnp.maximum(len(atoms) // width - 1, 0)
        return atoms[jnp.minimum(jnp.arange(len(atoms)) // width, last) * width]

    def objective(parameters: _Parameters, width: Array) -> Array:
        (standardised, position), sites, total = parameters, {}, jnp.zeros(())
        for process, atoms, (centre, scale) in zip(spaces, standardised, extents, strict=True):
            mu = spaces[process].constrain(centre + scale * shared(atoms, width))
            sites[process.name] = jnp.moveaxis(mu, 0, atoms.ndim - 2)
            # The base's own parameters are not settled yet, so it is only hinted at.
            total -= jnp.log1p(atoms**2).sum() / 2
        trace = density.trace(values | sites, position)
        terms = [*density.terms(trace, own_sites).values(), *log_jacobians(trace, position)]
        return total + sum(term.sum() for term in terms)

    def fit(parameters: _Parameters, plan: tuple[Array, Array]) -> tuple[_Parameters, list[Array]]:
        width, position_step = plan
        steps = (
            [jnp.full_like(atoms, 0.1) for atoms in parameters[0]],
            {name: jnp.full_like(value, position_step) for name, value in position.items()},
        )
        atoms, moved = _climb(lambda p: jax.grad(objective)(p, width), parameters, steps)
        atoms = [shared(part, width) for part in atoms]
        return (atoms, moved), atoms

    start = [
        jnp.zeros((values[process.labels].shape[-1], *centre.shape), centre.dtype)
        for process, (centre, _) in zip(spaces, extents, strict=True)
    ]
    widths = [_WIDE * window, _WIDE * window, window, *[1] * (window > 1)]
    plans = jnp.array(widths), 0.1 * (jnp.arange(len(widths)) == 1)
    try:
        jax.eval_shape(jax.grad(objective), (start, position), window)
    except (ValueError, NotImplementedError):
        return {}, position  # A while_loop or a callback has no reverse derivative.
    (_, position), rounds = lax.scan(fit, (start, position), plans)
    fits = {
        process: Fits._make([*(centre + scale * atoms[k] for k in (-1, 2, 1)), window])
        for process, atoms, (centre, scale) in zip(spaces, rounds, extents, strict=True)
    }
    return fits, position


def fit_clusters(given: Conditional, cluster: Array, start: Array, draws: Array) -> Array:
    """Fit an unconstrained atom to each cluster."""
    centre, scale = given.space.extent(draws)

    def objective(standardised: Array) -> Array:
        mu = spread(given.space.constrain(centre + scale * standardised), cluster)
        terms = given.likelihood_terms({given.process.name: mu}).values()
        return sum(map(jnp.sum, terms), -jnp.log1p(standardised**2).sum() / 2)

    start = (start - centre) / scale
    return centre + scale * _climb(jax.grad(objective), start, jnp.full_like(start, 0.1))


def _climb(gradient: Callable[[Point], Point], start: Point, steps: Point) -> Point:
    """Maximise by Rprop, which reads only the gradient's signs and so needs no scale."""

    def iterate(_: Array, carry: tuple[Point, ...]) -> tuple[Point, ...]:
        point, steps, last = carry
        # Where the gradient is undefined, the last step went too far.
        signs = jax.tree.map(
            lambda slope, sign: jnp.where(jnp.isnan(slope), -sign, jnp.sign(slope)),
            gradient(point),
            last,
        )
        steps = jax.tree.map(
            lambda s, new, old: s * jnp.where(new * old < 0, 0.5, 1.3), steps, signs, last
        )
        return jax.tree.map(lambda x, s, sign: x + s * sign, point, steps, signs), steps, signs

    return lax.fori_loop(0, _STEPS, iterate, (start, steps, jax.tree.map(jnp.zeros_like, start)))[0]
