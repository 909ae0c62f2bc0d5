"""The first state of one chain."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.infer import HMC

from numpyro_betagos.inference.alerts import Alerts
from numpyro_betagos.inference.clustering import Clustering
from numpyro_betagos.inference.continuous import init_hamiltonian, init_metropolis
from numpyro_betagos.inference.density import Density, Model, Values, unconstrain
from numpyro_betagos.inference.enumeration import sum_out
from numpyro_betagos.inference.layout import Process, true_lengths
from numpyro_betagos.inference.noise_sites import Site
from numpyro_betagos.inference.paths.conditional import Conditional, conditional
from numpyro_betagos.inference.paths.new_atoms import Anchors
from numpyro_betagos.inference.paths.proof import PathName
from numpyro_betagos.inference.paths.shared import first_sharing
from numpyro_betagos.inference.shaping import Walk
from numpyro_betagos.inference.shear import measure_shear
from numpyro_betagos.inference.site_distributions import pad_labels
from numpyro_betagos.inference.start.clusters import POOL, first_atoms, first_labels, rough_evidence
from numpyro_betagos.inference.start.window_fits import Fits, fit_windows
from numpyro_betagos.inference.state import BetaGOSGibbsState
from numpyro_betagos.inference.step import as_sites, saturation, to_integrate
from numpyro_betagos.process.labels import cluster_ids, is_root, positions

Known = tuple[Values, Values, Values]

_FEWEST = 10  # observations for which it pays to compile a search for labels


def first_state(
    key: Array,
    density: Density,
    inner_kernel: HMC,
    num_warmup: int,
    fastest: PathName,
    known: Known,
    from_prior: bool,
) -> tuple[BetaGOSGibbsState, dict[str, Array]]:
    """Return a state, and whether each site's log density is finite there.

    Args:
        key: A JAX random key.
        density: The model.
        inner_kernel: Its ``init_strategy`` starts the continuous sites.
        num_warmup: The length of the warm-up.
        fastest: The fastest path that is allowed.
        known: A placeholder for every latent site, the constrained values that were asked for,
            and the unconstrained ones.
        from_prior: Draw the processes from their priors, instead of following the data.
    """
    layout, (placeholders, constrained, unconstrained) = density.layout, known
    next_key, position_key, *keys = jax.random.split(key, 2 + 2 * len(layout.processes))
    position = _by_strategy(position_key, density, inner_kernel, placeholders) | unconstrained
    if asked := {name: position[name] for name in position if name in constrained}:
        position |= unconstrain(density.trace(placeholders | constrained), asked)
    trace = density.trace(placeholders, position)
    values = density.values(trace)
    density = sum_out(density, values)

    spaces = {p: Conditional(density, values, p).space for p in layout.processes if p.atoms}
    draws = {
        p: space.sample(keys.pop(), max(POOL, p.max_clusters, p.max_roots))
        for p, space in spaces.items()
    }
    fits: dict[Process, Fits] = {}
    settled = position
    if spaces := {process: space for process, space in spaces.items() if space.is_smooth}:
        fits, settled = fit_windows(density, values, position, spaces, draws)
        for process, fit in fits.items():
            mu = jnp.moveaxis(spaces[process].constrain(fit.wide), 0, fit.wide.ndim - 2)
            values[process.name] = mu.astype(values[process.name].dtype)
        values = density.values(density.trace(values, settled))
    for process in layout.processes:
        given = conditional(density, values, process)
        values = _start(
            keys.pop(), given, fits.get(process), draws.get(process), constrained, from_prior
        )

    # Each site is followed by one process at most, since two would make up for it twice.
    integrates = bool(layout.hamiltonian) and to_integrate(density, values, fastest)
    free, shears = {n: settled[n] for n in (layout.metropolis if integrates else settled)}, {}
    for process in (process for process in fits if not process.is_shared):
        spread = spaces[process].extent(draws[process])[1]
        if free and (shear := measure_shear(density, values, process, free, spread)):
            shears[process.name] = shear
            free = {name: value for name, value in free.items() if name not in shear.cross}

    trace = density.trace(values, position)
    values, full = density.values(trace), saturation(trace, layout)
    levels = [process.name for process, space in spaces.items() if not space.has_points]
    watched = {name: values[name] for name in (*layout.continuous, *levels)}
    state = BetaGOSGibbsState(
        jnp.zeros((), int),
        as_sites(values, layout),
        density.total(trace),
        jnp.stack(list(full.values())).any(),
        init_hamiltonian(
            inner_kernel,
            position_key,
            {name: position[name] for name in layout.hamiltonian},
            num_warmup,
        ),
        {name: init_metropolis(position[name]) for name in layout.metropolis},
        {process.name: _anchors(fit) for process, fit in fits.items()},
        Alerts.start(layout, watched),
        next_key,
        shears,
        Walk.start({name: position[name] for name in layout.shaping}) if layout.shaping else None,
        jnp.int32(0),
        true_lengths(trace, layout),
    )
    # Weak types would change at the first step, and make it compile twice.
    state = jax.tree.map(
        lambda x: x if x is next_key else jnp.asarray(x, jnp.result_type(x)), state
    )
    return state, {name: jnp.isfinite(term).all() for name, term in density.terms(trace).items()}


def _by_strategy(key: Array, density: Density, inner_kernel: HMC, placeholders: Values) -> Values:
    """Ask the inner kernel where it would start the continuous sites, without their density."""
    continuous = density.layout.continuous
    fixed = {name: value for name, value in placeholders.items() if name not in continuous}

    def is_hidden(site: Site) -> bool:
        return site["type"] in ("sample", "deterministic") and site["name"] not in continuous

    def supports_only(_: Model) -> Model:
        model = handlers.substitute(partial(density.model, *density.args, **density.kwargs), fixed)
        return handlers.mask(handlers.block(model, is_hidden), False)

    return dict(inner_kernel.wrap_model(supports_only).init(key, 0).z) if continuous else {}


def _start(
    key: Array,
    given: Conditional,
    fits: Fits | None,
    draws: Array | None,
    asked: Values,
    from_prior: bool,
) -> Values:
    process, values = given.process, given.values
    if process.is_shared and given.proof.name not in ("collapsed", "table"):
        raise ValueError(
            f"The sequences of '{process.name}' cannot share their atoms, because "
            f"{given.proof.reason}. Use terms that each involve one observation's atom, "
            "CorrelatedNoise, or a Gaussian autoregression on scalar atoms."
        )
    labels = asked.get(process.labels)
    if labels is None and (from_prior or process.atoms is None or given.prior.length < _FEWEST):
        labels = pad_labels(given.prior.sample(key), given.lengths)
        fits_in = ~is_root(labels) | (jnp.cumsum(is_root(labels), -1) <= process.max_roots)
        labels = jnp.where(fits_in, labels, positions(labels) - 1)
    if draws is None:
        assert labels is not None
        return values | {process.labels: labels.astype(values[process.labels].dtype)}
    evidence = None if from_prior else rough_evidence(given, fits, draws)
    if labels is None:
        assert evidence is not None
        labels = first_labels(key, given, evidence)
    cluster, atoms = cluster_ids(labels), draws[: process.max_roots]
    atoms = first_atoms(given, cluster, evidence, fits, draws) if evidence else atoms
    start = Clustering(labels, cluster, atoms)
    if process.is_shared:
        unused = draws[: process.max_clusters, *[0] * len(given.batch_shape)]
        values = first_sharing(given, start, unused)
        chosen = {name: asked.get(name, values[name]) for name in process.sampled}
        rest = {name: value for name, value in values.items() if name not in process.derived}
        return given.density.values(given.density.trace(rest | chosen))
    if process.atoms in asked:
        start = start._replace(atoms=Clustering.read(values | asked, process).atoms)
    return start.written(values, process)


def _anchors(fits: Fits) -> Anchors:
    width = jnp.abs(fits.narrow - fits.wide).mean(0) / 2
    centres = jnp.nan_to_num(jnp.concatenate([fits.narrow, fits.wide]))
    return Anchors(centres, jnp.where(jnp.isfinite(width) & (width > 1e-6), width, 1))
