"""The state of ``BetaGOSGibbs``."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState

from numpyro_betagos.inference.continuous import MetropolisState
from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.paths.offers import Anchors


@jax.tree_util.register_pytree_node_class
class Sites(dict[str, Array]):
    """Constrained values by site. Labels and atoms can be looked up, but are not listed.

    ``MCMC.print_summary`` has a row for every element of what is listed here, and the means and
    R-hats of labels and of atom slots mean nothing.
    """

    def __init__(self, listed: Values, unlisted: Values) -> None:
        super().__init__(listed)
        self.unlisted = unlisted

    def __missing__(self, name: str) -> Array:
        return self.unlisted[name]

    def tree_flatten(self) -> tuple[tuple[Values, Values], None]:
        return (dict(self), self.unlisted), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Values, Values]) -> "Sites":
        return cls(*parts)


@jax.tree_util.register_pytree_node_class
class Alerts:
    """Troubles met since warm-up, which warn when they come back from a compiled program.

    ``MCMC`` does not tell a kernel that a run is over, and a host callback would tie the sampler
    to the host. But JAX rebuilds this node around each result, and the values can be read then.

    Attributes:
        saturated: By process, whether it has had ``max_clusters`` clusters.
        invalid: Whether the log density has been anything but finite.
    """

    def __init__(self, saturated: dict[str, Array], invalid: Array) -> None:
        self.saturated, self.invalid = saturated, invalid

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.saturated, self.invalid), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Any, ...]) -> "Alerts":
        alerts = cls(*parts)
        for name in filter(lambda name: _is_raised(alerts.saturated[name]), _names(parts[0])):
            warnings.warn(
                f"'{name}' reached max_clusters, so these draws are from the posterior given no "
                "more clusters than that. Raise max_clusters in sample_process.",
                stacklevel=1,
            )
        if _is_raised(alerts.invalid):
            warnings.warn(
                "The log density was not finite at some draws, so they are not from the posterior. "
                "Check the data for NaN and for values outside the likelihood's support.",
                stacklevel=1,
            )
        return alerts


def _names(flags: Any) -> list[str]:
    return list(flags) if isinstance(flags, dict) else []


def _is_raised(flag: Any) -> bool:
    """JAX also rebuilds nodes around tracers and placeholders."""
    if not isinstance(flag, jax.Array) or isinstance(flag, jax.core.Tracer):
        return False
    return flag.dtype == bool and flag.is_fully_addressable and bool(np.asarray(flag).any())


class BetaGOSGibbsState(NamedTuple):
    """One chain. Every attribute, and dotted path below it, can be named in ``extra_fields``.

    Attributes:
        i: The number of iterations so far.
        z: The constrained value of every latent site.
        log_density: The log joint density, with unused atoms integrated out.
        saturated: Whether a process has ``max_clusters`` clusters now.
        hmc_state: The inner kernel's state, with energies relative to the start of its step.
        metropolis: The random walk of each site in ``metropolis``.
        anchors: Where new atoms are proposed, by process.
        alerts: What to warn of.
        rng_key: The key of the next iteration.
    """

    i: Array
    z: Sites
    log_density: Array
    saturated: Array
    hmc_state: HMCState
    metropolis: dict[str, MetropolisState]
    anchors: dict[str, Anchors]
    alerts: Alerts
    rng_key: Array

    @property
    def potential_energy(self) -> Array:
        return -self.log_density

    @property
    def energy(self) -> Array:
        return self.potential_energy + (self.hmc_state.energy - self.hmc_state.potential_energy)

    @property
    def diverging(self) -> Array:
        return self.hmc_state.diverging

    @property
    def num_steps(self) -> Array:
        return self.hmc_state.num_steps

    @property
    def accept_prob(self) -> Array:
        return self.hmc_state.accept_prob

    @property
    def mean_accept_prob(self) -> Array:
        return self.hmc_state.mean_accept_prob

    @property
    def adapt_state(self) -> Any:
        return self.hmc_state.adapt_state
