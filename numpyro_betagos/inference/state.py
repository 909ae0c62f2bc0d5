"""The state of ``BetaGOSGibbs``."""

from typing import NamedTuple

import jax
from jax import Array
from numpyro.infer.hmc import HMCState
from numpyro.infer.hmc_util import HMCAdaptState

from numpyro_betagos.inference.alerts import Alerts
from numpyro_betagos.inference.continuous import MetropolisState
from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.paths.new_atoms import Anchors
from numpyro_betagos.inference.shaping import Walk
from numpyro_betagos.inference.shear import Shear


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
        shears: How atoms follow the sites that shift them, by process.
        walk: The joint random walk of the sites that shape the weights.
        num_passes: The most that a parallel sweep took in this iteration; 0 if none ran.
        lengths: Those of the sequences, for each process that is padded.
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
    shears: dict[str, Shear]
    walk: Walk | None
    num_passes: Array
    lengths: dict[str, Array]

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
    def adapt_state(self) -> HMCAdaptState:
        return self.hmc_state.adapt_state
