"""``BetaGOSGibbs``: the kernel that NumPyro's ``MCMC`` runs."""

import copy
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import HMC
from numpyro.infer.gibbs import GIBBS_SITES_KWARG
from numpyro.infer.mcmc import MCMCKernel

from numpyro_betagos.inference.alerts import CapReached
from numpyro_betagos.inference.continuous import takes_sites
from numpyro_betagos.inference.density import Args, Density, Kwargs, Model, Values
from numpyro_betagos.inference.layout import Layout
from numpyro_betagos.inference.paths.conditional import SlowPathWarning
from numpyro_betagos.inference.paths.proof import PathName, Proof
from numpyro_betagos.inference.start.caps import Caps, cluster_counts, slot_axis, with_caps_of
from numpyro_betagos.inference.start.compiled import CompiledOverData
from numpyro_betagos.inference.start.finite_start import find_start, is_one_key
from numpyro_betagos.inference.start.first_trace import checked_start, trace_layout
from numpyro_betagos.inference.state import BetaGOSGibbsState, Sites
from numpyro_betagos.inference.step import step
from numpyro_betagos.process.loop_forms import Sweep, checked_sweep, for_device


class BetaGOSGibbs(MCMCKernel):
    """Gibbs sampling of a model's Beta-GOS processes, around NUTS or HMC for its other sites.

    The kernel finds every :func:`sample_process`, and every latent ``BetaGOS`` or ``GOS``, by
    itself. It reads the model's computation graph and gives each the fastest update that it can
    prove exact. Discrete sites marked ``infer={"enumerate": "parallel"}`` are summed out, and come
    back as draws. The kernel can also be a block of ``numpyro.infer.Gibbs``.

    Args:
        inner_kernel: ``NUTS(model, ...)`` or ``HMC(model, ...)``, with any of their options.
        metropolis: Continuous sites to move by random-walk Metropolis-Hastings instead. The step
            adapts during warm-up only. The extra field ``metropolis.{site}.accept_prob`` has its
            acceptance rate.
        fastest_path: Rules out the paths that are faster than this one, for comparisons.
        sweep: ``"serial"`` visits the observations in turn, which suits a CPU, and ``"parallel"``
            works on all at once. ``"auto"`` takes the latter on a GPU or TPU. Both are exact. The
            extra field ``num_passes`` counts the parallel sweep's passes over the sequence.

    Attributes:
        paths: After a run, each process's path: ``"collapsed"``, ``"table"``, ``"neighbour"`` or
            ``"general"``, from the fastest to the slowest.
        path_reasons: Why each process that is not collapsed took no faster path.

    Example:
        >>> from numpyro.infer import MCMC, NUTS
        >>> def model(y): ...
        >>> mcmc = MCMC(BetaGOSGibbs(NUTS(model)), num_warmup=500, num_samples=500)
    """

    sample_field = "z"

    def __init__(
        self,
        inner_kernel: HMC,
        *,
        metropolis: Iterable[str] = (),
        fastest_path: PathName = "collapsed",
        sweep: Sweep = "auto",
    ) -> None:
        if not isinstance(inner_kernel, HMC) or inner_kernel.model is None:
            raise TypeError(
                "BetaGOSGibbs takes NUTS or HMC built on a model, as in BetaGOSGibbs(NUTS(model)), "
                f"not {inner_kernel!r}."
            )
        if fastest_path not in get_args(PathName):
            raise ValueError(f"fastest_path is one of {get_args(PathName)}, not {fastest_path!r}.")
        self.inner_kernel, self.fastest_path = inner_kernel, fastest_path
        self.sweep = checked_sweep(sweep)
        names = [metropolis] if isinstance(metropolis, str) else metropolis
        self.metropolis = tuple(dict.fromkeys(names))
        self._forget_model()

    def _forget_model(self) -> None:
        self.paths: dict[str, PathName] = {}
        self.path_reasons: dict[str, str] = {}
        self._layout: Layout | None = None
        self._num_warmup = 0
        self._least_room: dict[str, int] = {}
        self._compiled = CompiledOverData()

    @property
    def model(self) -> Model:
        return self.inner_kernel.model

    @property
    def default_fields(self) -> tuple[str, ...]:
        # MCMC reads a dot as a step into a field.
        rates = (f"metropolis.{name}.accept_prob" for name in self.metropolis if "." not in name)
        return ("z", "diverging", "log_density", "saturated", *rates)

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Mapping[str, Array] | None = None,
        model_args: Args = (),
        model_kwargs: Kwargs | None = None,
    ) -> BetaGOSGibbsState:
        """Return the first state, or one for each of several keys.

        ``init_params`` may name any latent sites. As for NUTS, continuous sites are given in
        unconstrained space; labels and atoms are given as they appear in the samples.
        """
        data, asked = (tuple(model_args), dict(model_kwargs or {})), dict(init_params or {})
        read = for_device(self.sweep)(partial(trace_layout, self.model, *data, self.metropolis))
        layout, placeholders = read()
        kept = {name: placeholders[name] for name in layout.hamiltonian}
        if layout.imputed and not takes_sites(self.inner_kernel, kept):
            layout, placeholders = read(imputes=False)
        is_single, is_block = is_one_key(rng_key), GIBBS_SITES_KWARG in data[1]
        if not is_single and any(np.shape(x)[:1] != (len(rng_key),) for x in asked.values()):
            raise ValueError(f"init_params needs a first axis with {len(rng_key)} chains.")
        first = asked if is_single else {name: value[0] for name, value in asked.items()}
        slots = {
            process.name: np.shape(first[process.atoms_site])[slot_axis(process, placeholders)]
            for process in layout.processes
            if process.chooses_cap and process.atoms in first and not is_block
            if np.ndim(first[process.atoms_site]) == placeholders[process.atoms_site].ndim
        }
        with for_device(self.sweep):
            caps = Caps(Density(self.model, *data, layout), placeholders, self.fastest_path, slots)
        caps.grow(self._least_room)

        def start(key: Array, asked: Mapping[str, Array]) -> BetaGOSGibbsState:
            layout, placeholders = caps.applied()
            self._layout, self._num_warmup = layout, num_warmup
            if is_block:
                # Gibbs passes constrained draws from the prior, which are poor labels to start at.
                given = {
                    name: jnp.asarray(asked[name]) for name in layout.continuous if name in asked
                }
                free = {}
            else:
                given = checked_start(asked, layout, placeholders)
                free = {name: given.pop(name) for name in layout.continuous if name in given}
            setting = self.inner_kernel, layout, num_warmup, self.fastest_path
            with for_device(self.sweep):
                return find_start(key, self._compiled, *setting, data, (placeholders, given, free))

        # Every chain must get the same caps, so they follow a start that has a key of its own.
        while caps.can_grow and not isinstance(rng_key, jax.core.Tracer):
            trial = start(jnp.zeros_like(rng_key if is_single else rng_key[0]), first)
            if isinstance(trial.log_density, jax.core.Tracer):
                break
            if not caps.grow(cluster_counts(trial, caps.applied()[0])):
                break
        if is_single:
            return start(rng_key, asked)
        chains = [start(key, {n: v[i] for n, v in asked.items()}) for i, key in enumerate(rng_key)]
        return jax.tree.map(lambda *parts: jnp.stack(parts), *chains)

    def sample(
        self,
        state: BetaGOSGibbsState,
        model_args: Args = (),
        model_kwargs: Kwargs | None = None,
    ) -> BetaGOSGibbsState:
        """Run one iteration of every chain in ``state``."""
        density = self._density(model_args, model_kwargs)

        def advance(state: BetaGOSGibbsState) -> BetaGOSGibbsState:
            setting = self.inner_kernel, self._num_warmup, self.fastest_path
            own = replace(density, layout=with_caps_of(state, density.layout))
            return step(state, own, *setting, self._report_path)

        with for_device(self.sweep):
            return advance(state) if is_one_key(state.rng_key) else jax.vmap(advance)(state)

    def postprocess_fn(
        self, model_args: Args, model_kwargs: Kwargs | None
    ) -> Callable[[Sites], Values]:
        """Return the map from ``state.z`` to every latent and deterministic site."""
        density = self._density(model_args, model_kwargs)

        def complete(z: Sites) -> Values:
            latent = {name: z[name] for name in density.layout.sampled}
            with for_device(self.sweep):
                sites = density.trace(latent).values()
            return latent | {s["name"]: s["value"] for s in sites if s["type"] == "deterministic"}

        return complete

    def get_diagnostics_str(self, state: BetaGOSGibbsState) -> str:
        """Return the text of the progress bar."""
        assert self._layout is not None
        counts = [jnp.max(state.z[p.num_clusters]) for p in self._layout.processes if p.atoms]
        parts = [f"{count} clusters" for count in counts]
        parts += ["at max_clusters"] * bool(state.saturated)
        if self._layout.hamiltonian:
            parts.append(self.inner_kernel.get_diagnostics_str(state.hmc_state))
        walks = state.metropolis.items()
        return ", ".join(parts + [f"{n} acc. prob={w.mean_accept_prob:.2f}" for n, w in walks])

    def refresh(self, state: BetaGOSGibbsState, *_: object) -> BetaGOSGibbsState:
        """Return ``state``: no step relies on a density that an earlier one computed."""
        return state

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> "BetaGOSGibbs":
        """Return a copy for the model ``wrapper(model)``."""
        kernel = copy.copy(self)
        kernel.inner_kernel = self.inner_kernel.wrap_model(wrapper)
        kernel._forget_model()
        return kernel

    def get_constrain_fn(self, *_: object) -> Callable[[Values], Values]:
        """Return the map from ``state.z``, which is already constrained, to a plain dictionary."""
        return lambda z: {**z, **getattr(z, "unlisted", {})}

    def _density(self, args: Args, kwargs: Kwargs | None) -> Density:
        if self._layout is None:
            raise RuntimeError("Call the kernel's init first, or run it with MCMC.")
        return Density(self.model, tuple(args), dict(kwargs or {}), self._layout)

    def _report_path(self, name: str, taken: Proof) -> None:
        path, reason = taken.name, taken.reason
        is_news = self.path_reasons.pop(name, None) != reason
        self.paths[name] = path
        self.path_reasons.update({name: reason} if reason else {})
        if path == "general" != self.fastest_path and is_news:
            warnings.warn(
                f"'{name}' takes the general path because {reason}. The posterior is exact, but an "
                "iteration runs the whole model several times per observation, which is slow "
                "beyond a few hundred observations.",
                SlowPathWarning,
                stacklevel=2,
            )


def with_room(kernel: BetaGOSGibbs, run: Callable[[], None]) -> None:
    """Call ``run``, which starts the kernel, and again with higher caps while it reaches any."""
    try:
        while True:
            try:
                return run()
            except CapReached as reached:
                if any(kernel._least_room.get(name) == cap for name, cap in reached.caps.items()):
                    raise
                kernel._least_room |= reached.caps
    finally:
        kernel._least_room = {}


def layouts(sampler: MCMCKernel) -> list[Layout]:
    """Return what a kernel that has run, or each such block of a ``Gibbs``, found in its model."""
    if isinstance(sampler, BetaGOSGibbs):
        return [sampler._layout] if sampler._layout else []
    return [layout for block, _ in getattr(sampler, "blocks", ()) for layout in layouts(block)]
