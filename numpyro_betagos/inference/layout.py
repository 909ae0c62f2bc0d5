"""Finding a model's processes, and refusing what the kernel cannot sample exactly."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from numpyro.distributions import Delta, Distribution

from numpyro_betagos.inference.handler_rules import check_handlers
from numpyro_betagos.inference.site_distributions import ATOMS_ON_POINTS, Atoms, Padded
from numpyro_betagos.process.pairing import PairingDistribution

Trace = dict[str, dict[str, Any]]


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
    """

    name: str
    labels: str
    atoms: str | None
    max_clusters: int
    why_bare: str = ""
    levels_suffice: bool = False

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
        return (self.labels, self.atoms) if self.atoms else (self.labels,)

    @property
    def derived(self) -> tuple[str, ...]:
        """The deterministic sites that the kernel keeps in step with the sampled ones."""
        return (self.name, self.cluster, self.num_clusters) if self.atoms else ()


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
    """

    processes: tuple[Process, ...]
    metropolis: tuple[str, ...]
    hamiltonian: tuple[str, ...]
    enumerated: tuple[str, ...] = ()
    imputed: tuple[str, ...] = ()
    shaping: tuple[str, ...] = ()

    @property
    def continuous(self) -> tuple[str, ...]:
        return self.metropolis + self.hamiltonian

    @property
    def by_gibbs(self) -> tuple[str, ...]:
        """The enumerated sites, and those of the processes."""
        return self.enumerated + tuple(n for process in self.processes for n in process.sampled)

    @property
    def sampled(self) -> tuple[str, ...]:
        return self.continuous + self.imputed + self.by_gibbs


def is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def holds_labels(fn: Distribution) -> bool:
    return isinstance(fn, PairingDistribution | Padded)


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
    rest = [name for name in rest if name not in imputed]
    discrete = [name for name in rest if trace[name]["fn"].support.is_discrete]
    _check_discrete(trace, discrete)
    rest = [name for name in rest if name not in discrete]
    if unknown := [name for name in metropolis if name not in rest]:
        raise ValueError(
            f"metropolis names {unknown}, but the continuous latent sites that it can take are "
            f"{rest}."
        )
    hamiltonian = tuple(name for name in rest if name not in metropolis)
    return Layout(processes, metropolis, hamiltonian, tuple(discrete), imputed)


def _check_discrete(trace: Trace, names: list[str]) -> None:
    if any(isinstance(trace[name]["fn"], Atoms) for name in names):
        raise ValueError(ATOMS_ON_POINTS)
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
        site, cap = atoms["name"], atoms["fn"].max_clusters
        if site in exposed:
            return Process(name, labels, None, cap, f"the model reads '{site}' directly")
        if not is_latent(atoms):
            return Process(name, labels, None, cap, f"'{site}' is observed or in another block")
        return Process(name, labels, site, cap)
    for plate in trace[labels]["cond_indep_stack"]:
        if plate.size == n > 1:
            raise ValueError(
                f"Site '{labels}' is inside plate '{plate.name}' of size {n}, the length of the "
                f"sequence, which makes {n} sequences of labels. Move it outside the plate. If "
                f"you do mean {n} sequences, use prior.expand(({n},)) without a plate."
            )
    return Process(labels, labels, None, n, "the model can use bare labels in any way")


def _check_site(name: str, site: dict[str, Any]) -> None:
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
