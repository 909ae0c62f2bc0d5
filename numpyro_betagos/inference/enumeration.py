"""Discrete sites marked for enumeration: which can be summed out, and how all are drawn.

A site is summed out if the structure proof shows that its elements are independent given the rest,
larger sites inside smaller ones. The model is run with every element at one option, so it need not
broadcast over options. Any other site is updated one element at a time.
"""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.inference.density import Density, Summed, Values, centred
from numpyro_betagos.inference.structure.factorise import Structure
from numpyro_betagos.inference.structure.program import sites_read
from numpyro_betagos.process.variates import open_uniform

# Each site that is summed out multiplies the cost of the density by its number of options.
_MOST_COMBINATIONS = 64


def sum_out(density: Density, values: Values) -> Density:
    """Return ``density`` with as many of the enumerated sites summed out as can be."""
    for name in sorted(density.layout.enumerated, key=lambda name: -values[name].size):
        options = _options(density.trace(values)[name]["fn"])
        combinations = math.prod(len(site.options) for site in density.summed) * len(options)
        if density.summed and combinations > _MOST_COMBINATIONS:
            continue
        if (owners := _owners(density, values, name)) is not None:
            density = replace(density, summed=(*density.summed, Summed(name, options, owners)))
    return density


def not_summed(density: Density) -> list[str]:
    """Return the enumerated sites that must be drawn one element at a time."""
    summed = {site.name for site in density.summed}
    return [name for name in density.layout.enumerated if name not in summed]


def draw_summed(key: Array, density: Density, values: Values, stale: int, keep: int) -> Values:
    """Redraw the first ``stale`` summed sites, outermost first, but for the first ``keep``."""
    for count in range(stale, keep, -1):
        name, options, _ = density.summed[count - 1]
        table, _ = density.summing(count).options(values)
        noise = -jnp.log(-jnp.log(open_uniform(jax.random.fold_in(key, count), table.shape)))
        table = jnp.where(jnp.isnan(table), -jnp.inf, table)
        chosen = options[jnp.argmax(table - table.max(0) + noise, 0)]
        values = values | {name: chosen.astype(values[name].dtype)}
    return values


def draw_in_turn(key: Array, density: Density, values: Values, name: str) -> Values:
    """Redraw each element of a site from its conditional under the whole model."""
    start, options = values[name], _options(density.trace(values)[name]["fn"])
    uniform = open_uniform(key, (start.size,))
    log_density = centred(lambda x: list(_terms(density, values, name, x).values()), start)

    def update(i: Array, site: Array) -> Array:
        def with_option(option: Array) -> Array:
            return site.ravel().at[i].set(option.astype(site.dtype)).reshape(site.shape)

        scores = jax.vmap(lambda option: log_density(with_option(option)))(options)
        choice, _ = draw(jnp.where(jnp.isnan(scores), -jnp.inf, scores), uniform[i])
        return with_option(options[choice])

    return values | {name: lax.fori_loop(0, start.size, update, start)}


def _options(fn: Distribution) -> Array:
    while fn.event_shape and hasattr(fn, "base_dist"):
        fn = fn.base_dist
    with jax.ensure_compile_time_eval():
        return jnp.ravel(fn.enumerate_support(expand=False))


def _terms(density: Density, values: Values, name: str, value: Array) -> Values:
    return density.terms(density.trace(values | {name: value}))


def _owners(density: Density, values: Values, name: str) -> dict[str, np.ndarray] | None:
    """Return the element of a site that each part of the density depends on, if it is one."""

    def bounds(at: Values) -> list[Array]:
        trace = density.trace(values | at)
        return jax.tree.leaves([trace[site]["fn"].support for site in density.layout.continuous])

    # NUTS could not reach the values that only another option allows.
    value = values[name]
    if sites_read(bounds, {name: value}):
        return None
    structure = Structure(lambda x, _: _terms(density, values, name, x), value, value.shape, {})
    if value.size == 1:
        shapes = jax.eval_shape(lambda x: _terms(density, values, name, x), value)
        return {site: np.zeros(shapes[site].shape, np.int32) for site in structure.owners}
    owners = {site: owner for site, owner in structure.owners.items() if owner is not None}
    return owners if len(owners) == len(structure.owners) else None
