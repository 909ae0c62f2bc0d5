"""`to_arviz`: ArviZ's own reading of an `MCMC`, made fit for a clustering model."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpyro.infer import MCMC

from numpyro_betagos.posterior import mcmc_draws
from numpyro_betagos.posterior.export.groups import (
    SAMPLE_DIMS,
    ArviZData,
    Groups,
    assemble,
    coordinates,
    dimension_name,
    signed,
)
from numpyro_betagos.process.labels import is_root
from numpyro_betagos.process.loop_forms import for_device

_GROUPS = ("posterior", "sample_stats", "log_likelihood", "observed_data")


def to_arviz(
    mcmc: MCMC,
    *,
    index: Iterable[Hashable] | None = None,
    coords: Mapping[str, Iterable[Hashable]] | None = None,
    dims: Mapping[str, Sequence[str]] | None = None,
    log_likelihood: bool = True,
) -> ArviZData:
    """Convert a finished `MCMC` to an `InferenceData` on ArviZ 0.23, or a `DataTree` on ArviZ 1.

    Compared with `arviz.from_numpyro`, the posterior gains `log_density` and loses the pairing
    labels, cluster ids and atom slots, whose diagnostics mean nothing. `Predictive` and
    `log_likelihood` then take each process from its levels, and give what they give for
    `mcmc.get_samples()`. Those sites stay where the levels are not enough: if the base has point
    masses, or the model reads the sites itself. The log likelihood leaves out masked observations
    and `numpyro.factor` terms, so that `arviz.loo` sees the data alone.

    Args:
        mcmc: The sampler.
        index: Labels of the observations, such as dates. They go on the axis of each process of
            that length, and on the observed sites' axis of that length.
        coords: Labels of other dimensions, by name.
        dims: Names of a site's axes. By default they are those of its plates.
        log_likelihood: Whether to add the pointwise log likelihood.
    """
    import arviz

    sites, statistics, *_ = run = mcmc_draws.read_run(mcmc)
    if log_likelihood and run.dropped:
        raise ValueError(
            f"The log likelihood needs the sites {run.dropped}, but the draws lack them. Keep "
            "them, or pass log_likelihood=False."
        )
    with for_device():  # ArviZ runs the model for its log likelihood.
        data = arviz.from_numpyro(mcmc, log_likelihood=log_likelihood)
    found = {name: getattr(data, name) for name in _GROUPS if hasattr(data, name)}
    groups = {name: getattr(g, "to_dataset", g.copy)() for name, g in found.items()}
    for site, names in (dims or {}).items():
        groups = _name_axes(groups, site, list(names))
    groups["posterior"], axes = _without_numbering(groups["posterior"], run)
    if "log_density" in statistics:
        log_density = (SAMPLE_DIMS, statistics["log_density"])
        name = "joint_log_density" if "log_density" in sites else "log_density"
        groups["posterior"] = groups["posterior"].assign({name: log_density})
        stats = groups["sample_stats"].drop_vars("log_density", errors="ignore")
        groups["sample_stats"] = stats.assign(lp=log_density)
    if "diverging" in statistics:
        groups["sample_stats"]["diverging"] = (SAMPLE_DIMS, statistics["diverging"])
    if "observed_data" in groups:
        factors = [name for name, site in groups["observed_data"].items() if not site.size]
        for group in {"observed_data", "log_likelihood"} & set(groups):
            groups[group] = _without(groups[group], factors)
    if index is not None:
        labels = index if isinstance(index, pd.Index) else pd.Index(index)
        groups = _along_index(groups, axes, labels)
    for dim, labels in (coords or {}).items():
        groups = _label(groups, dim, pd.Index(labels))
    if "log_likelihood" in groups:
        terms = {name: _unmasked(site) for name, site in groups["log_likelihood"].items()}
        groups["log_likelihood"] = _without(groups["log_likelihood"], list(terms)).assign(terms)
    return assemble(signed({name: group for name, group in groups.items() if group.data_vars}))


def _without(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    kept = dataset.drop_vars(names, errors="ignore")
    return kept.drop_dims(set(kept.dims) - {dim for site in kept.values() for dim in site.dims})


def _without_numbering(
    posterior: xr.Dataset, run: mcmc_draws.Run
) -> tuple[xr.Dataset, dict[str, int]]:
    """Drop the needless sites that number clusters; return the size of each process's axis too."""
    axes, dropped = {}, []
    for name in run.processes:
        numbered = [site for site in mcmc_draws.numbered_sites(name) if site in run.sites] or [name]
        labels = posterior[numbered[0]]
        axes[labels.dims[-1]] = labels.shape[-1]
        if name not in run.in_full:
            dropped += numbered
        if numbered == [name]:
            count = np.asarray(is_root(labels.values)).sum(axis=-1)
            posterior = posterior.assign({f"{name}_num_clusters": (labels.dims[:-1], count)})
    return _without(posterior, dropped), axes


def _name_axes(groups: Groups, site: str, names: list[str]) -> Groups:
    holders = [name for name, group in groups.items() if site in group.data_vars]
    if not holders:
        raise ValueError(f"dims names {site!r}, which is not a site of the model.")
    renamed = dict(groups)
    for name in holders:
        values = groups[name][site]
        lead = [dim for dim in values.dims if dim in SAMPLE_DIMS]
        # The log likelihood has no axes for the event.
        if len(names) != values.ndim - len(lead) and name != "log_likelihood":
            raise ValueError(f"dims gives {site!r} the axes {names}, but it has {values.dims}.")
        axes = dict(zip([*lead, *names], map(np.arange, values.shape), strict=False))
        moved = groups[name].assign({site: (list(axes), values.values)})
        renamed[name] = _without(moved, []).assign_coords(axes)
    return renamed


def _along_index(groups: Groups, axes: dict[str, int], index: pd.Index) -> Groups:
    along = {dim for dim, size in axes.items() if size == len(index)}
    if axes and not along:
        raise ValueError(f"index has {len(index)} labels, but the sequences have lengths {axes}.")
    for site in groups.get("observed_data", {}).values():
        if len(matches := [dim for dim, size in site.sizes.items() if size == len(index)]) == 1:
            along.update(matches)
    if not along:
        raise ValueError(f"index has {len(index)} labels, but no observed site has that length.")
    taken = {name for group in groups.values() for name in group.variables} - along
    dim = dimension_name(index, taken, "observation")
    merged = {}
    for name, group in groups.items():
        moved = {
            key: ([dim if axis in along else axis for axis in site.dims], site.values)
            for key, site in group.items()
        }
        merged[name] = group.drop_dims(along, errors="ignore").assign(moved)
    return _label(merged, dim, index)


def _label(groups: Groups, dim: str, labels: pd.Index) -> Groups:
    sizes = {axis: size for group in groups.values() for axis, size in group.sizes.items()}
    if sizes.get(dim) != len(labels):
        raise ValueError(f"There are {len(labels)} labels for {dim!r}, but the sizes are {sizes}.")
    return {
        name: group.assign_coords(coordinates(dim, labels)) if dim in group.dims else group
        for name, group in groups.items()
    }


def _unmasked(terms: xr.DataArray) -> xr.DataArray:
    """Leave out masked observations, whose zeros would count as perfect predictions in LOO."""
    seen, dim = (terms != 0).any(terms.dims[:2]), f"{terms.name}_observed"
    if seen.all() or not seen.ndim:
        return terms
    where = dict(zip(seen.dims, np.nonzero(seen.values), strict=True))
    return terms.isel({axis: xr.DataArray(at, dims=dim) for axis, at in where.items()})
