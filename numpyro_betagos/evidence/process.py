"""The function ``filter_process``."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.evidence.of_fit import FittedLevels
from numpyro_betagos.evidence.of_mcmc import check_shapes
from numpyro_betagos.evidence.of_segmentation import FittedRegimes
from numpyro_betagos.evidence.running import NEGLIGIBLE, compiled, impossible, with_enough_slots
from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.filtering.sequence import Filterable, Params, Sequential
from numpyro_betagos.inference.clustering import over_sequences
from numpyro_betagos.inference.filterable import FilterableModel
from numpyro_betagos.posterior import Fit
from numpyro_betagos.process.loop_forms import for_device
from numpyro_betagos.segmenting.result import Segmentation


class Filtered(NamedTuple):
    """What :func:`filter_process` found. Each observation's entries use only the data up to it.

    Attributes:
        log_evidence: The log density of all the data, given the parameters.
        log_predictive: That of each observation, given those before it; about 0 if it is missing.
        change_probability: The chance that it is in another cluster than the one before it.
        level: The mean of its atom.
        forgotten: The total chance of a return that clusters had when ``max_clusters`` made the
            filter forget them. Above 0.01, more clusters may give another result.
    """

    log_evidence: Array
    log_predictive: Array
    change_probability: Array
    level: Array | np.ndarray
    forgotten: Array


def filter_process(
    model: Callable[..., object] | Fit | Segmentation,
    key: Array,
    *args: Any,
    params: Mapping[str, ArrayLike] | None = None,
    num_particles: int = 1024,
    max_clusters: int | None = None,
    **kwargs: Any,
) -> Filtered:
    """Sum the clusters and atoms out of a model with a particle filter, one observation at a time.

    The exponential of ``log_evidence`` is an unbiased estimate, and the time is linear in the
    length. With a NumPyro model, the call works under ``jax.jit`` and ``jax.vmap``.

    Args:
        model: A NumPyro model with one :func:`sample_process`, whose base is conjugate and whose
            noise is independent; or the result of :func:`fit` or :func:`segment`.
        key: A JAX random key.
        *args: The model's arguments. After a result, other data than it was fitted to.
        params: A value for each latent site outside the process; one draw of
            ``mcmc.get_samples()`` will do. For a result, the default is its posterior medians.
        num_particles: More give a smaller error, in proportionally more time.
        max_clusters: How many clusters a particle remembers; beyond that it forgets the one least
            likely to return. By default the filter starts again with more until that is
            negligible. Under ``jit`` or ``vmap`` it cannot, so it remembers 32, and every result
            but ``forgotten`` is NaN if those were too few.
        **kwargs: The model's keyword arguments.

    Raises:
        ValueError: If the model does not qualify, with the reason.

    Example:
        >>> import numpyro, numpyro.distributions as dist
        >>> from numpyro_betagos import BetaGOS, sample_process
        >>> def model(y):
        ...     prior = BetaGOS.long_memory(len(y), persistence=0.9)
        ...     mu = sample_process("mu", prior, dist.Normal(0.0, 3.0))
        ...     numpyro.sample("y", dist.Normal(mu, 0.2), obs=y)
        >>> found = filter_process(model, jax.random.key(0), np.array([0.1, 0.0, 3.1, 2.9]))
        >>> found.change_probability.round().tolist()
        [0.0, 0.0, 1.0, 0.0]
    """
    count = whole_number("num_particles", num_particles, 1)
    slots = None if max_clusters is None else whole_number("max_clusters", max_clusters, 1)
    if isinstance(model, Fit | Segmentation):
        fitted = (
            FittedLevels(model, *args, **kwargs)
            if isinstance(model, Fit)
            else FittedRegimes(model, *args, **kwargs)
        )
        values = {name: np.median(draws) for name, draws in fitted.draws().params.items()}
        _check_names(params or {}, list(values))
        with jax.enable_x64(fitted.needs_float64 or jax.enable_x64.value):
            found = _filtered(fitted.model, key, values | dict(params or {}), count, slots)
        return jax.device_get(found)._replace(level=fitted.level(found.level))
    if not callable(model):
        raise TypeError(
            "model must be a NumPyro model, or the result of fit or segment, not "
            f"{type(model).__name__}."
        )
    with for_device():
        own = FilterableModel(model, args, kwargs)
    return _filtered(own, key, _checked(own, params or {}), count, slots)


def _checked(model: FilterableModel, params: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    """Return the values that count. A posterior draw also has the process's own sites."""
    _check_names(params, list(model.trace))
    if absent := [name for name in model.parameters if name not in params]:
        raise ValueError(f"params needs a value for each of the latent sites {absent}.")
    check_shapes(model, params)
    fixed = (name for name in params if model.trace[name]["type"] == "param")
    return {name: params[name] for name in (*model.parameters, *fixed)}


def _check_names(params: Mapping[str, ArrayLike], names: list[str]) -> None:
    if unknown := [name for name in params if name not in names]:
        raise ValueError(f"params names {unknown}, but the model has only {names}.")


def _filtered(
    model: Filterable, key: Array, params: Mapping[str, ArrayLike], count: int, slots: int | None
) -> Filtered:
    values = {name: jnp.asarray(value) for name, value in params.items()}

    def run(slots: int) -> tuple[Filtered, Array]:
        with for_device():
            found = compiled(_all_sequences, model, "count", "slots")(
                key, values, count=count, slots=slots
            )
        return found, found.forgotten

    found = run(slots)[0] if slots else with_enough_slots(run, 2 * model.slots)[0]
    if not isinstance(found.log_predictive, jax.core.Tracer):
        lost = np.nonzero(~np.isfinite(found.log_predictive))[-1]
        if lost.size:
            raise impossible(int(lost.min()))
    elif slots is None:
        lacks_room = found.forgotten.max() > NEGLIGIBLE
        results = (jnp.where(lacks_room, jnp.nan, part) for part in found[:-1])
        return Filtered._make([*results, found.forgotten])
    return found


def _all_sequences(
    model: Filterable, key: Array, params: Params, *, count: int, slots: int
) -> Filtered:
    given = model.at(params)

    def one(key: Array, sequence: Sequential) -> tuple[tuple[Array, ...], Array]:
        def advance(particles: Particles, level_key: Array) -> tuple[Particles, tuple[Array, ...]]:
            particles, log_predictive = sequence.advance(steps_key, particles)
            changed = (particles.run_length == 1) & (particles.position > 1)
            atoms = given.as_atoms(sequence.family.draw(level_key, particles.present))
            return particles, (log_predictive, particles.mean(changed), particles.mean(atoms))

        steps_key, levels_key = jax.random.split(key)
        keys = jax.random.split(levels_key, given.prior.length)
        particles, found = lax.scan(advance, sequence.start(count, slots), keys)
        return found, particles.mean(particles.forgotten)

    found, forgotten = over_sequences(one, key, given.prior.batch_shape, given.sequential)
    return Filtered._make((given.log_rest + found[0].sum(), *found, forgotten))
