"""Finding a model's processes, and refusing what the kernel cannot sample exactly."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from jax import Array
from numpyro.distributions import Delta, Distribution

from numpyro_betagos.inference.handler_rules import check_handlers
from numpyro_betagos.inference.noise_sites import Site, correlated
from numpyro_betagos.inference.site_distributions import Atoms, Padded
from numpyro_betagos.process.labels import roomy_cap
from numpyro_betagos.process.pairing import PairingDistribution

Trace = dict[str, Site]


@dataclass(frozen=True)
class Process:
    """The sites of one set of latent labels.

    Attributes:
        name: The name given to ``sample_process``, or that of a bare site of labels.
        labels: The site of the labels.
        atoms: The site of the atoms, or None if there are none for this kernel to update.
        max_clusters: The cap, which is the length if there is none.
        why_bare: Why there are no atoms to update.
        levels_suffice: Whether the model can be run again from the site ``name`` alone.
        is_shared: Whether all its sequences have one set of atoms. Its clusters are then sampled.
        chooses_cap: Whether the model leaves ``max_clusters`` to the kernel.
        length: That of a sequence.
    """

    name: str
    labels: str
    atoms: str | None
    max_clusters: int
    why_bare: str = ""
    levels_suffice: bool = False
    is_shared: bool = False
    chooses_cap: bool = False
    length: int = 0

    @property
    def max_roots(self) -> int:
        """The cap on the clusters of one sequence's labels. Several may have one shared atom."""
        if self.is_shared:
            return min(self.length, max(self.max_clusters, roomy_cap(self.length)))
        return self.max_clusters

    @property
    def atoms_site(self) -> str:
        return f"{self.name}_atoms"

    @property
    def cluster(self) -> str:
        return f"{self.name}_cluster"

    @property
    def num_clusters(self) -> str:
        return f"{self.name}_num_clusters"

    @property
    def sampled(self) -> tuple[str, ...]:
        if not self.atoms:
            return (self.labels,)
        return (self.labels, self.atoms, *([self.cluster] if self.is_shared else []))

    @property
    def derived(self) -> tuple[str, ...]:
        """The deterministic sites that the kernel keeps in step with the sampled ones."""
        names = (self.name, self.cluster, self.num_clusters) if self.atoms else ()
        return tuple(name for name in names if name not in self.sampled)


@dataclass(frozen=True)
class Layout:
    """Which step updates each latent site.

    Attributes:
        processes: The labels and atoms.
        metropolis: The continuous sites that take random walks.
        hamiltonian: Those that the inner kernel takes.
        enumerated: The discrete sites that are summed out.
        imputed: The sites that nothing depends on, which are integrated out and drawn last.
        shaping: The continuous sites that weights depend on, which take one more move.
        weights: The sites that the kernel adds, for Student-t white noise.
    """

    processes: tuple[Process, ...]
    metropolis: tuple[str, ...]
    hamiltonian: tuple[str, ...]
    enumerated: tuple[str, ...] = ()
    imputed: tuple[str, ...] = ()
    shaping: tuple[str, ...] = ()
    weights: tuple[str, ...] = ()

    @property
    def continuous(self) -> tuple[str, ...]:
        return self.metropolis + self.hamiltonian

    @property
    def by_gibbs(self) -> tuple[str, ...]:
        """The enumerated sites, the weights, and the sites of the processes."""
        return (*self.enumerated, *self.weights, *(n for p in self.processes for n in p.sampled))

    @property
    def sampled(self) -> tuple[str, ...]:
        return self.continuous + self.imputed + self.by_gibbs


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def holds_labels(fn: Distribution) -> bool:
    return isinstance(fn, PairingDistribution | Padded)


def true_lengths(trace: Trace, layout: Layout) -> dict[str, Array]:
    """Return the lengths of the sequences, for each process that is padded."""
    laws = {process.name: trace[process.labels]["fn"] for process in layout.processes}
    return {name: fn.lengths for name, fn in laws.items() if isinstance(fn, Padded)}


def read_layout(
    trace: Trace,
    metropolis: tuple[str, ...],
    exposed: Collection[str] = (),
    imputed: tuple[str, ...] = (),
) -> Layout:
    """Sort the latent sites of a trace. The atoms in ``exposed`` count as ordinary sites."""
    check_handlers(trace)
    for name, site in trace.items():
        _check_site(name, site)
        if correlated(site):
            _check_noise(name, trace)
    latent = [name for name, site in trace.items() if is_latent(site)]
    processes = tuple(
        _process(trace, name, exposed) for name in latent if holds_labels(trace[name]["fn"])
    )
    if not processes:
        raise ValueError(
            "BetaGOSGibbs found no latent pairing labels. Call sample_process in the model, or "
            "sample a BetaGOS or GOS. If the labels or levels are given, use NUTS alone."
        )
    rest = [name for name in latent if not any(name in p.sampled for p in processes)]
    weights = tuple(name for name in rest if "weights_of" in trace[name]["infer"])
    rest = [name for name in rest if name not in (*imputed, *weights)]
    discrete = [name for name in rest if trace[name]["fn"].support.is_discrete]
    _check_discrete(trace, discrete)
    rest = [name for name in rest if name not in discrete]
    if unknown := [name for name in metropolis if name not in rest]:
        raise ValueError(
            f"metropolis names {unknown}, but the continuous latent sites that it can take are "
            f"{rest}."
        )
    hamiltonian = tuple(name for name in rest if name not in metropolis)
    return Layout(processes, metropolis, hamiltonian, tuple(discrete), imputed, weights=weights)


def _check_discrete(trace: Trace, names: list[str]) -> None:
    if any(isinstance(trace[name]["fn"], Atoms) for name in names):
        raise ValueError(
            "The base of a process is discrete or has a point mass. BetaGOSGibbs can sample its "
            "atoms only if the labels are latent and the model uses only what sample_process "
            "returns. If the labels are known, give each cluster a site of its own."
        )
    if endless := [name for name in names if not trace[name]["fn"].has_enumerate_support]:
        raise ValueError(
            f"The values of the discrete sites {endless} cannot be listed, so BetaGOSGibbs cannot "
            "sample them. Sum them out in the model, or give them a finite range."
        )
    if unmarked := [name for name in names if trace[name]["infer"].get("enumerate") != "parallel"]:
        raise ValueError(
            f"BetaGOSGibbs samples the discrete sites {unmarked} only if they are marked with "
            "infer={'enumerate': 'parallel'}. Mark them, or, unless the chains are vectorized, use "
            "numpyro.infer.Gibbs([(BetaGOSGibbs(NUTS(model)), None), "
            f"(DiscreteGibbs(model), {unmarked})])."
        )


def _process(trace: Trace, labels: str, exposed: Collection[str]) -> Process:
    n = trace[labels]["fn"].event_shape[0]
    name = labels.removesuffix("_pairing")
    atoms = trace.get(f"{name}_atoms")
    if name != labels and atoms and isinstance(atoms.get("fn"), Atoms):
        site, fn = atoms["name"], atoms["fn"]
        why_bare = f"the model reads '{site}' directly" if site in exposed else ""
        if not is_latent(atoms):
            why_bare = f"'{site}' is observed or in another block"
        if why_bare and fn.is_shared:
            raise ValueError(f"The sequences of '{name}' cannot share their atoms, as {why_bare}.")
        if why_bare:
            return Process(name, labels, None, fn.max_clusters, why_bare)
        process = Process(name, labels, site, fn.max_clusters, length=n)
        return replace(process, is_shared=fn.is_shared, chooses_cap=fn.is_resizable)

    for plate in trace[labels]["cond_indep_stack"]:
        if plate.size == n > 1:
            raise ValueError(
                f"Site '{labels}' is inside plate '{plate.name}' of size {n}, the length of the "
                f"sequence, which makes {n} sequences of labels. Move it outside the plate. If "
                f"you do mean {n} sequences, use prior.expand(({n},)) without a plate."
            )
    return Process(labels, labels, None, n, "the model can use bare labels in any way")


def _check_site(name: str, site: Site) -> None:
    if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
        raise ValueError(f"Plate '{name}' subsamples, which MCMC cannot do. Use all the data.")
    if not is_latent(site):
        return
    fn = inner = site["fn"]
    if isinstance(fn, Delta):
        raise ValueError(f"Site '{name}' has a Delta distribution. Use numpyro.deterministic.")
    while hasattr(inner, "base_dist"):
        inner = inner.base_dist
    is_ours = holds_labels(inner) or isinstance(inner, Atoms)
    if is_ours and (inner is not fn or site["scale"] is not None or site.get("_control_flow_done")):
        raise ValueError(
            f"Site '{name}' is masked, scaled, reshaped or inside a scan, so it is no longer a "
            "Beta-GOS process. Apply such handlers to the likelihood only. For sequences of "
            "unequal length, pass lengths= to sample_process."
        )


def _check_noise(name: str, trace: Trace) -> None:
    """Refuse what suits independent noise, and means something else for ``CorrelatedNoise``."""
    site = trace[name]
    if name.endswith("_observed") and name.removesuffix("observed") + "unobserved" in trace:
        raise ValueError("CorrelatedNoise takes no obs_mask. Use its mask(), or NaN in the data.")
    batch = np.shape(site["value"])[: -site["fn"].event_dim]
    for plate in site["cond_indep_stack"]:
        if plate.size > 1 and (len(batch) < -plate.dim or batch[plate.dim] == 1):
            raise ValueError(
                f"Site '{name}' is inside plate '{plate.name}', which would count its data "
                f"{plate.size} times. CorrelatedNoise describes the whole sequence, so it needs "
                "neither to_event nor a plate over the observations."
            )
