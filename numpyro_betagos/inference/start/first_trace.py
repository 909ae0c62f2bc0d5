"""A first look at a model, outside ``jit``, where NumPyro and the process check their arguments."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.infer import init_to_uniform
from numpyro.infer.gibbs import GIBBS_SITES_KWARG

from numpyro_betagos.inference.bases.check import check_base
from numpyro_betagos.inference.bases.measure import has_point_masses
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.density import Args, Density, Kwargs, Model, Values
from numpyro_betagos.inference.handler_rules import fixed_by
from numpyro_betagos.inference.imputation import imputable, loose_ends
from numpyro_betagos.inference.layout import (
    Layout,
    Process,
    Trace,
    holds_labels,
    is_latent,
    read_layout,
)
from numpyro_betagos.inference.noise_sites import Site, with_weights
from numpyro_betagos.inference.shaping import shaping_sites
from numpyro_betagos.inference.site_distributions import Atoms, SharedClusters
from numpyro_betagos.inference.structure.program import sites_read
from numpyro_betagos.process.labels import cluster_ids

_EXAMPLES = 3


def trace_layout(
    model: Model,
    args: Args,
    kwargs: Kwargs,
    metropolis: tuple[str, ...],
    imputes: bool = True,
) -> tuple[Layout, Values]:
    """Return which step updates each latent site, and a placeholder value for each."""

    def look(seed: int) -> Trace:
        seeded = handlers.substitute(handlers.seed(model, seed), substitute_fn=_placeholder)
        with handlers.block():
            return with_weights(handlers.trace(seeded).get_trace(*args, **kwargs), {})

    trace = look(0)
    imputed = imputable(trace, metropolis) if imputes else ()
    draft = Density(model, args, kwargs, read_layout(trace, metropolis, imputed=imputed))
    values = draft.values(trace)
    # These checks see the terms of all sites, of which some may turn out not to be imputed.
    density = replace(draft, layout=replace(draft.layout, imputed=()))
    exposed = _read_directly(density, values)
    for process in density.layout.processes:
        if process.atoms and process.atoms not in exposed:
            latent = kwargs.get(GIBBS_SITES_KWARG, {}) | {
                n: values[n] for n in draft.layout.sampled
            }
            examples = partial(_example_bases, look, process.atoms)
            check_base(process.name, partial(_base_at, density, process.atoms), latent, examples)
    if imputed:
        imputed = loose_ends(density, values, imputed)
    layout = read_layout(trace, metropolis, exposed, imputed)
    processes = tuple(_with_levels(density, values, trace, p) for p in layout.processes)
    shaping = shaping_sites(replace(density, layout=layout), values)
    layout = replace(layout, processes=processes, shaping=shaping)
    return layout, {name: values[name] for name in layout.sampled}


def checked_start(
    init_params: Mapping[str, ArrayLike], layout: Layout, placeholders: Values
) -> Values:
    """Return the starting values that were asked for, as arrays, after checking them."""
    derived = [name for process in layout.processes for name in process.derived]
    if unknown := [name for name in init_params if name not in (*layout.sampled, *derived)]:
        raise ValueError(f"init_params names {unknown}, but the latent sites are {layout.sampled}.")
    start = {name: jnp.asarray(init_params[name]) for name in init_params if name not in derived}
    for process in layout.processes:
        for name in start.keys() & process.sampled:
            if start[name].shape != placeholders[name].shape:
                raise ValueError(
                    f"init_params['{name}'] has shape {start[name].shape} for each chain, but the "
                    f"model needs {placeholders[name].shape}."
                )
        if process.labels in start:
            cluster = cluster_ids(start[process.labels])
            if not isinstance(cluster, jax.core.Tracer) and np.max(cluster) >= process.max_roots:
                raise ValueError(
                    f"init_params['{process.labels}'] has {np.max(cluster) + 1} clusters, but "
                    f"max_clusters is {process.max_clusters}. Raise it in sample_process."
                )
    return {name: value.astype(placeholders[name].dtype) for name, value in start.items()}


def _placeholder(site: Site) -> Array | None:
    if not is_latent(site):
        return None
    fn = site["fn"]
    if site["value"] is not None:
        if (holds_labels(fn) or isinstance(fn, Atoms)) and not site.get("_control_flow_done"):
            raise ValueError(fixed_by("substitute", site["name"]))
        return None
    if holds_labels(fn):
        return jnp.broadcast_to(jnp.maximum(jnp.arange(fn.event_shape[0]) - 1, 0), fn.shape())
    if isinstance(fn, SharedClusters):
        return jnp.zeros(fn.shape(), int)
    if isinstance(fn, Atoms) and not AtomSpace(fn.base).is_smooth:
        return None
    return init_to_uniform(site)


def _base_at(density: Density, site: str, latent: Values) -> Distribution:
    """Return a base, given the sites of this kernel and of the other blocks of a ``Gibbs``."""
    if others := {name: latent[name] for name in density.kwargs.get(GIBBS_SITES_KWARG, {})}:
        density = replace(density, kwargs=density.kwargs | {GIBBS_SITES_KWARG: others})
    return density.trace(latent)[site]["fn"].base


def _example_bases(look: Callable[[int], Trace], site: str) -> Iterator[Distribution]:
    """Return a base at several values of its parameters, on which its normaliser may depend."""
    return (look(seed)[site]["fn"].base for seed in range(_EXAMPLES))


def _read_directly(density: Density, values: Values) -> list[str]:
    """Return the sites of atoms that the model reads other than through ``sample_process``.

    Their unused slots may matter to the likelihood, so they cannot be integrated out.
    """

    def other_terms(atoms: Values) -> Values:
        return density.terms(density.trace(values | atoms), without=tuple(atoms))

    names = [process.atoms for process in density.layout.processes if process.atoms]
    return [name for name in names if sites_read(other_terms, {name: values[name]})]


def _with_levels(density: Density, values: Values, trace: Trace, process: Process) -> Process:
    """Note whether the levels determine the clusters, and all else that the model computes."""
    if process.atoms is None or has_point_masses(trace[process.atoms]["fn"].base):
        return process

    def results(numbered: Values) -> list[Array | Values]:
        trace = density.trace(values | numbered)
        records = [s for s in trace.values() if s["type"] == "deterministic"]
        others = [site["value"] for site in records if site["name"] not in process.derived]
        return [*others, density.terms(trace, without=process.sampled)]

    numbered = {name: values[name] for name in (*process.sampled, process.cluster)}
    return replace(process, levels_suffice=not sites_read(results, numbered))
