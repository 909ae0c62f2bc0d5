"""One iteration of one chain."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import HMC

from numpyro_betagos.inference.continuous import update_hamiltonian, update_metropolis
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.layout import Layout, Process, Trace
from numpyro_betagos.inference.paths.collapsed import (
    gains_from_integrating,
    integrate_atoms,
    update_collapsed,
)
from numpyro_betagos.inference.paths.conditional import Conditional, PathName
from numpyro_betagos.inference.paths.general import update_general
from numpyro_betagos.inference.paths.table import update_table
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.inference.state import Alerts, BetaGOSGibbsState, Sites
from numpyro_betagos.process.labels import is_root

_MOST_HELD = 30
_KEYS_PER_PROCESS = 5


def step(
    state: BetaGOSGibbsState,
    density: Density,
    inner_kernel: HMC,
    num_warmup: int,
    choose_path: Callable[[Conditional], PathName],
) -> BetaGOSGibbsState:
    """Update the Metropolis-Hastings sites, the other continuous sites, and each process.

    Every update integrates the unused atoms out. A process redraws its own at the end of its
    turn, when nothing that its base depends on is left to change.
    """
    layout = density.layout
    count = 2 + len(layout.metropolis) + _KEYS_PER_PROCESS * len(layout.processes)
    next_key, hmc_key, *keys = jax.random.split(state.rng_key, count)
    values = density.values(density.trace({name: state.z[name] for name in layout.sampled}))

    walks, hmc_state = dict(state.metropolis), state.hmc_state
    for name in layout.metropolis:
        values, walks[name] = update_metropolis(
            keys.pop(), density, values, name, walks[name], state.i, num_warmup
        )
    integrated = None
    if layout.hamiltonian:
        integrated = _to_integrate(density, values, choose_path)
        extra = partial(_integral, density, integrated) if integrated else None
        values, hmc_state = update_hamiltonian(
            inner_kernel, hmc_key, density, values, hmc_state, num_warmup, extra
        )

    # The continuous sites start at random, and a sweep under a noise that is far too large would
    # merge clusters that are hard to split again. So they first get time to fit the start.
    is_held = state.i < min(num_warmup // 10, _MOST_HELD) * bool(layout.continuous)
    # Atoms that were integrated out must be redrawn before any other update reads them.
    for process in sorted(layout.processes, key=lambda process: process != integrated):
        given, own_keys = Conditional(density, values, process), keys[-_KEYS_PER_PROCESS:]
        del keys[-_KEYS_PER_PROCESS:]
        if (path := choose_path(given)) == "collapsed":
            new = update_collapsed(own_keys, given)
        else:
            update = update_table if path == "table" else update_general
            new = update(own_keys, given, state.anchors.get(process.name))
        values = values | {
            name: jnp.where(is_held, values[name], new[name])
            for name in (*process.sampled, *process.derived)
        }

    trace = density.trace(values)
    log_density, full = density.total(trace), saturation(trace, layout)
    counts = state.i >= num_warmup
    return BetaGOSGibbsState(
        state.i + 1,
        as_sites(values, layout),
        log_density,
        jnp.stack(list(full.values())).any(),
        hmc_state,
        walks,
        state.anchors,
        Alerts(
            {name: seen | (counts & full[name]) for name, seen in state.alerts.saturated.items()},
            state.alerts.invalid | (counts & ~jnp.isfinite(log_density)),
        ),
        next_key,
    )


def _to_integrate(
    density: Density, values: Values, choose_path: Callable[[Conditional], PathName]
) -> Process | None:
    """Return the first process whose atoms the inner kernel can, and had better, integrate out."""
    for process in density.layout.processes:
        given, sites = Conditional(density, values, process), density.layout.hamiltonian
        if choose_path(given) == "collapsed" and gains_from_integrating(given, sites):
            return process
    return None


def _integral(density: Density, process: Process, values: Values) -> Array:
    return integrate_atoms(Conditional(density, values, process))


def as_sites(values: Values, layout: Layout) -> Sites:
    """Return the sites that a state holds."""
    counts = [process.num_clusters for process in layout.processes if process.atoms]
    unlisted = [name for process in layout.processes for name in process.sampled]
    return Sites(
        {name: values[name] for name in (*layout.continuous, *counts)},
        {name: values[name] for name in unlisted},
    )


def saturation(trace: Trace, layout: Layout) -> dict[str, Array]:
    """Return whether each process has a sequence that its cap keeps from opening a cluster."""

    def is_full(process: Process) -> Array:
        site = trace[process.labels]
        prior, lengths = prior_and_lengths(site["fn"])
        binds = process.max_clusters < (prior.length if lengths is None else lengths)
        return jnp.any(binds & (is_root(site["value"]).sum(-1) >= process.max_clusters))

    return {process.name: is_full(process) for process in layout.processes}
