"""A first look at a model, outside ``jit``, where NumPyro and the process check their arguments."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer import init_to_uniform

from numpyro_betagos.inference.atoms import AtomSpace
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.layout import Layout, holds_labels, is_latent, read_layout
from numpyro_betagos.inference.site_distributions import Atoms
from numpyro_betagos.inference.structure.program import dependent_results
from numpyro_betagos.process.labels import cluster_ids


def survey(
    model: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    metropolis: tuple[str, ...],
) -> tuple[Layout, Values]:
    """Return which step updates each latent site, and a placeholder value for each."""
    seeded = handlers.substitute(handlers.seed(model, 0), substitute_fn=_placeholder)
    with handlers.block():
        trace = handlers.trace(seeded).get_trace(*args, **kwargs)
    density = Density(model, args, kwargs, read_layout(trace, metropolis))
    values = density.values(trace)
    layout = read_layout(trace, metropolis, _read_directly(density, values))
    return layout, {name: values[name] for name in layout.sampled}


def checked_start(init_params: Mapping[str, Any], layout: Layout, placeholders: Values) -> Values:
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
            if not isinstance(cluster, jax.core.Tracer) and np.max(cluster) >= process.max_clusters:
                raise ValueError(
                    f"init_params['{process.labels}'] has {np.max(cluster) + 1} clusters, but "
                    f"max_clusters is {process.max_clusters}. Raise it in sample_process."
                )
    return {name: value.astype(placeholders[name].dtype) for name, value in start.items()}


def _placeholder(site: dict[str, Any]) -> Array | None:
    if not is_latent(site) or site["value"] is not None:
        return None
    fn = site["fn"]
    if holds_labels(fn):
        return jnp.broadcast_to(jnp.maximum(jnp.arange(fn.event_shape[0]) - 1, 0), fn.shape())
    if isinstance(fn, Atoms) and not AtomSpace(fn.base).is_smooth:
        return None
    return init_to_uniform(site)


def _read_directly(density: Density, values: Values) -> list[str]:
    """Return the sites of atoms that the model reads other than through ``sample_process``.

    Their unused slots may matter to the likelihood, so they cannot be integrated out.
    """

    def is_read(name: str) -> bool:
        def terms(atoms: Array) -> Values:
            return density.terms(density.trace(values | {name: atoms}), without=(name,))

        return any(dependent_results(jax.make_jaxpr(terms)(values[name]).jaxpr, [True]))

    return [p.atoms for p in density.layout.processes if p.atoms and is_read(p.atoms)]
