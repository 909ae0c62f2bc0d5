"""Reading the draws of one process from a NumPyro `MCMC`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpyro.infer import MCMC

from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.labels import cluster_ids

SiteDraws = Mapping[str, np.ndarray]

# Larger sites belong to observations or sequences, and would swamp a summary.
_MAX_TRACED_SIZE = 8
_OUR_TRACES = ("num_clusters", "log_density")


class ProcessDraws(NamedTuple):
    """The `(chain, draw, n, ...)` draws of one sequence. A site that was not kept is None.

    Attributes:
        max_clusters: The number of atoms, if there is a site of them.
        sequence: Its index in the process's batch.
        all_clusters: If the sequences of the batch share those atoms, the clusters of them all.
        length: Where its padding starts, if the sampler has said so.
    """

    cluster: np.ndarray
    level: np.ndarray | None
    pairing: np.ndarray | None
    max_clusters: int | None
    sequence: tuple[int, ...]
    all_clusters: np.ndarray | None
    length: int | None

    def until(self, length: int) -> "ProcessDraws":
        """Leave out the padding."""
        if whole_number("length", length, 1) > self.cluster.shape[2]:
            raise ValueError(f"length is {length}, but the draws end at {self.cluster.shape[2]}.")
        level, pairing = (
            None if x is None else x[:, :, :length] for x in (self.level, self.pairing)
        )
        return self._replace(cluster=self.cluster[:, :, :length], level=level, pairing=pairing)


class Run(NamedTuple):
    """A finished `MCMC`.

    Attributes:
        sites: Its `(chain, draw, ...)` draws.
        statistics: Its extra fields with one number for each draw.
        processes: The names given to `sample_process`, then those of bare sites of labels.
        in_full: Those whose levels alone would not let the model be run again.
        lengths: Those of the sequences of each padded process, after any axis of chains.
        dropped: The processes' sites of labels or atoms that were sampled, but not kept.
    """

    sites: SiteDraws
    statistics: SiteDraws
    processes: list[str]
    in_full: list[str]
    lengths: SiteDraws
    dropped: list[str]


def read_run(mcmc: MCMC) -> Run:
    """Copy the draws to the host, and find the processes among them."""
    from numpyro_betagos.inference.kernel import layouts

    if not hasattr(mcmc, "get_extra_fields"):
        hint = (
            " It has the summaries and to_arviz() as methods." if hasattr(mcmc, "to_arviz") else ""
        )
        raise TypeError(f"Expected a numpyro.infer.MCMC, not {type(mcmc).__name__}.{hint}")
    if mcmc.last_state is None:
        raise ValueError("The MCMC has no draws yet. Call mcmc.run first.")
    sites = {name: np.asarray(draws) for name, draws in mcmc.get_samples(True).items()}
    fields = mcmc.get_extra_fields(True)
    statistics = {name: np.asarray(v) for name, v in fields.items() if getattr(v, "ndim", 0) == 2}
    for name in list(statistics):  # numpyro.infer.Gibbs nests the fields of its blocks.
        field = name.rpartition(".")[2]
        if field == "log_density":
            statistics[field] = statistics[name]
        elif field == "diverging":
            statistics[field] = statistics[name] | statistics.get(field, False)
    if "potential_energy" in statistics:
        statistics.setdefault("log_density", -statistics["potential_energy"])
    stems = [name.removesuffix("_num_clusters") for name in sites if name.endswith("_num_clusters")]
    names = [name for name in stems if {f"{name}_pairing", f"{name}_cluster"} & set(sites)]
    owned = {*names, *(site for name in names for site in numbered_sites(name))}
    # Deterministic cluster ids look like labels, so only latent sites count.
    position = getattr(mcmc.last_state, mcmc.sampler.sample_field)
    sampled = {*position, *getattr(position, "unlisted", ())}
    latent, lost = sampled - owned, sampled & owned - set(sites)
    dropped = sorted(name for name in lost if name.endswith(("_pairing", "_atoms")))
    enough = {name for name in names if {name, *numbered_sites(name)} <= set(sites)}
    if known := [process for layout in layouts(mcmc.sampler) for process in layout.processes]:
        latent &= {process.labels for process in known}
        enough = {process.name for process in known if process.levels_suffice} & set(sites)
    bare = [name for name in sites if name in latent and _could_be_labels(sites[name])]
    states = getattr(mcmc.last_state, "block_states", [mcmc.last_state])
    lengths = {n: np.asarray(x) for own in states for n, x in getattr(own, "lengths", {}).items()}
    in_full = [name for name in names + bare if name not in enough]
    return Run(sites, statistics, names + bare, in_full, lengths, dropped)


def numbered_sites(name: str) -> tuple[str, ...]:
    """The sites of a process whose values depend on how its clusters are numbered or linked."""
    return f"{name}_pairing", f"{name}_cluster", f"{name}_atoms"


def read_process(run: Run, name: str, sequence: int | tuple[int, ...] | None) -> ProcessDraws:
    """Select one sequence of the process `name`."""
    if name not in run.processes:
        raise ValueError(
            f"The draws hold no process or pairing labels called {name!r}. "
            f"They hold: {', '.join(map(repr, run.processes)) or 'none'}."
        )
    pairing, cluster, atoms, level = map(run.sites.get, (*numbered_sites(name), name))
    if pairing is None and cluster is None:  # A bare site of labels.
        pairing, level = level, None
    batch_shape = np.asarray(pairing if cluster is None else cluster).shape[2:-1]
    where = _checked_sequence(name, sequence, batch_shape)
    count = run.sites.get(f"{name}_num_clusters")
    is_shared = bool(batch_shape) and count is not None and count.ndim == 2
    cap = None if atoms is None else atoms.shape[2 if is_shared else 2 + len(batch_shape)]
    together = (
        cluster.reshape(*cluster.shape[:2], -1) if is_shared and cluster is not None else None
    )
    own = np.index_exp[:, :] + where
    pairing, cluster, level = (None if x is None else x[own] for x in (pairing, cluster, level))
    if cluster is None:
        cluster = np.asarray(cluster_ids(np.asarray(pairing)))
    length = (
        int(run.lengths[name][np.index_exp[...] + where].max()) if name in run.lengths else None
    )
    return ProcessDraws(cluster, level, pairing, cap, where, together, length)


def scalar_traces(run: Run, name: str) -> dict[str, np.ndarray]:
    """The `(chain, draw)` traces of the model's small sites, and of its log density."""
    sites, statistics, processes, *_ = run
    skipped = {*processes, f"{name}_num_clusters"}
    skipped.update(site for process in processes for site in numbered_sites(process))
    traces = {}
    for site, draws in sites.items():
        if site not in skipped and draws[0, 0].size <= _MAX_TRACED_SIZE:
            label = f"{site} (site)" if site in _OUR_TRACES else site
            for entry in np.ndindex(draws.shape[2:]):
                traces[f"{label}{list(entry) or ''}"] = draws[:, :, *entry]
    if "log_density" in statistics:
        traces["log_density"] = statistics["log_density"]
    return traces


def sampler_problems(draws: ProcessDraws, statistics: SiteDraws) -> list[str]:
    """Describe a cap on clusters that was reached, and divergent transitions."""
    problems = []
    capped = draws.cluster if draws.all_clusters is None else draws.all_clusters
    cap, (chains, count, length) = draws.max_clusters, capped.shape
    if cap is not None and cap < length and (full := (capped.max(-1) + 1 >= cap).sum()):
        problems.append(
            f"{full:,} of {chains * count:,} draws have max_clusters = {cap} clusters, so the cap "
            "cuts off the posterior. Raise max_clusters in sample_process."
        )
    if divergent := np.count_nonzero(statistics.get("diverging", 0)):
        problems.append(
            f"{divergent:,} of {chains * count:,} transitions diverged. Raise target_accept_prob "
            "in NUTS, or reparameterise the continuous sites."
        )
    return problems


def _could_be_labels(draws: np.ndarray) -> bool:
    if draws.dtype.kind != "i" or draws.ndim < 3 or not draws.size:
        return False
    in_range = (draws >= -2) & (draws <= np.arange(draws.shape[-1]))
    return bool(in_range.all() and not draws[..., 0].any())


def _checked_sequence(
    name: str, sequence: int | tuple[int, ...] | None, shape: tuple[int, ...]
) -> tuple[int, ...]:
    if sequence is None and np.prod(shape) == 1:
        return (0,) * len(shape)
    where = np.array(sequence, ndmin=1)
    fits = where.dtype.kind in "iu" and where.shape == (len(shape),)
    if fits and ((where < shape) & (where >= np.negative(shape))).all():
        return tuple(where.tolist())
    if not shape:
        raise ValueError(f"{name!r} is a single sequence, so leave out sequence=.")
    raise ValueError(
        f"{name!r} holds sequences of batch shape {shape}. Choose one with sequence=, an integer "
        f"for each axis; got {sequence!r}."
    )
