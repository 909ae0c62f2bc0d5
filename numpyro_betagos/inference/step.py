"""One iteration of one chain."""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import HMC
from numpyro.infer.gibbs import GIBBS_SITES_KWARG

from numpyro_betagos.inference.continuous import update_hamiltonian, update_metropolis
from numpyro_betagos.inference.density import Density, Quadrature, Values
from numpyro_betagos.inference.enumeration import draw_in_turn, draw_summed, not_summed, sum_out
from numpyro_betagos.inference.imputation import impute
from numpyro_betagos.inference.integration import gains_from_integrating, integrate_atoms
from numpyro_betagos.inference.layout import Layout, Process, Trace, true_lengths
from numpyro_betagos.inference.noise_sites import redraw_white_weights
from numpyro_betagos.inference.paths.conditional import Conditional, SlowPathWarning, conditional
from numpyro_betagos.inference.paths.proof import PathName, Proof
from numpyro_betagos.inference.paths.update import KEYS, update_process
from numpyro_betagos.inference.shaping import update_shaping
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.inference.state import BetaGOSGibbsState, Sites
from numpyro_betagos.process.labels import is_root

_MOST_HELD = 30
_FEW_ELEMENTS = 100


def step(
    state: BetaGOSGibbsState,
    density: Density,
    inner_kernel: HMC,
    num_warmup: int,
    fastest: PathName,
    report: Callable[[str, Proof], None],
) -> BetaGOSGibbsState:
    """Update the sites that shape the weights, all continuous sites, and each process.

    Every update integrates the unused atoms out. A process redraws its own at the end of its
    turn, when nothing that its base depends on is left to change. Enumerated sites are summed out
    wherever that is cheap, and redrawn before any update that reads them.
    """
    layout = density.layout
    count = 2 + len(layout.metropolis) + (KEYS + 1) * len(layout.processes) + len(layout.weights)
    count += bool(layout.enumerated) * (len(layout.enumerated) + len(layout.processes) + 1)
    count += bool(layout.shaping) + bool(layout.imputed)
    next_key, hmc_key, *keys = jax.random.split(state.rng_key, count)
    values = density.values(density.trace({name: state.z[name] for name in layout.sampled}))
    density = sum_out(density, values)
    stale = len(density.summed)
    for name in _in_turn(density, values):
        values = draw_in_turn(keys.pop(), density, values, name)

    walks, hmc_state, walk = dict(state.metropolis), state.hmc_state, state.walk
    if walk is not None:
        values, walk = update_shaping(keys.pop(), density, values, walk, state.i, num_warmup)
    for name in layout.metropolis:
        values, walks[name] = update_metropolis(
            keys.pop(), density, values, name, walks[name], state.i, num_warmup, state.shears
        )
    integrated = None
    if layout.hamiltonian:
        integrated = to_integrate(density, values, fastest)
        integrate = partial(_integral, density, integrated) if integrated else None
        values, hmc_state = update_hamiltonian(
            inner_kernel, hmc_key, density, values, hmc_state, num_warmup, integrate, state.shears
        )

    # The continuous sites start at random, and a sweep under a noise that is far too large would
    # merge clusters that are hard to split again. So they first get time to fit the start.
    is_held = state.i < min(num_warmup // 10, _MOST_HELD) * bool(layout.continuous)
    most_passes = jnp.int32(0)
    # Atoms that were integrated out must be redrawn before any other update reads them.
    for process in sorted(layout.processes, key=lambda process: process != integrated):
        setting = process, fastest, keys.pop()
        given = conditional(density, values, *setting)
        if stale > (summed := len(given.density.summed)):
            values = draw_summed(keys.pop(), density, values, stale, summed)
            given = Conditional(given.density, values, *setting)
        stale, own_keys = summed, [keys.pop() for _ in range(KEYS)]
        report(process.name, given.proof)
        new, passes = update_process(own_keys, given, state.anchors.get(process.name))
        most_passes = jnp.maximum(most_passes, passes.max())
        values = values | {
            name: jnp.where(is_held, values[name], new[name])
            for name in (*process.sampled, *process.derived)
        }
    if stale:
        values = draw_summed(keys.pop(), density, values, stale, 0)
    for name in layout.weights:
        values = values | {name: redraw_white_weights(keys.pop(), density.trace(values), name)}
    if layout.imputed:
        values = impute(keys.pop(), density, values)

    trace = density.trace(values)
    log_density, full = density.total(trace), saturation(trace, layout)
    return BetaGOSGibbsState(
        state.i + 1,
        as_sites(values, layout),
        log_density,
        jnp.stack(list(full.values())).any(),
        hmc_state,
        walks,
        state.anchors,
        state.alerts.after(state.i >= num_warmup, values, full, log_density, hmc_state),
        next_key,
        state.shears,
        walk,
        most_passes,
        true_lengths(trace, layout),
    )


def _in_turn(density: Density, values: Values) -> list[str]:
    """Return the enumerated sites that keep their value from one iteration to the next."""
    names = not_summed(density)
    if names and GIBBS_SITES_KWARG in density.kwargs:
        raise ValueError(
            f"The sites {names} cannot be summed out, and the other blocks of Gibbs would not see "
            "their values. Remove their mark for enumeration, and give them to DiscreteGibbs."
        )
    if large := [name for name in names if values[name].size > _FEW_ELEMENTS]:
        warnings.warn(
            f"The elements of the enumerated sites {large} depend on each other, as in a scan, so "
            "they are drawn one at a time. The posterior is exact, but an iteration runs the whole "
            "model for each element. For a faster model, sum them out yourself.",
            SlowPathWarning,
            stacklevel=2,
        )
    return names


def to_integrate(density: Density, values: Values, fastest: PathName) -> Process | None:
    """Return the first process whose atoms the inner kernel can, and had better, integrate out."""
    for process in density.layout.processes:
        given, sites = conditional(density, values, process, fastest), density.layout.hamiltonian
        if len(given.density.summed) == len(density.summed) and gains_from_integrating(
            given, sites
        ):
            return process
    return None


def _integral(density: Density, process: Process, values: Values) -> Quadrature:
    return integrate_atoms(Conditional(density, values, process))


def as_sites(values: Values, layout: Layout) -> Sites:
    """Return the sites that a state holds."""
    counts = [process.num_clusters for process in layout.processes if process.atoms]
    return Sites(
        {name: values[name] for name in (*layout.continuous, *layout.imputed, *counts)},
        {name: values[name] for name in layout.by_gibbs},
    )


def saturation(trace: Trace, layout: Layout) -> dict[str, Array]:
    """Return whether each process has a sequence that its cap keeps from opening a cluster."""

    def is_full(process: Process) -> Array:
        site = trace[process.labels]
        prior, lengths = prior_and_lengths(site["fn"])
        length = jnp.broadcast_to(prior.length if lengths is None else lengths, prior.batch_shape)
        roots = is_root(site["value"]).sum(-1)
        full = jnp.any((process.max_roots < length) & (roots >= process.max_roots))
        if process.is_shared:
            count = trace[process.num_clusters]["value"]
            full |= (process.max_clusters < length.sum()) & (count >= process.max_clusters)
        return full

    return {process.name: is_full(process) for process in layout.processes}
