"""Empirical Bayes: the prior under which the data are most probable."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from numpyro_betagos.checks import real_number, whole_number
from numpyro_betagos.posterior import ConvergenceWarning
from numpyro_betagos.priors import em
from numpyro_betagos.priors.family import (
    GROWTH,
    PARAMETERS,
    Memory,
    checked_memory,
    checked_shortcuts,
    family_prior,
)
from numpyro_betagos.priors.sequences import as_sequences, stacked_models
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.labels import roomy_cap

_STEPS_AT_ONCE = 25
_LARGEST_DRIFT = 0.3


@dataclass(frozen=True, eq=False)
class PriorEstimate:
    """The result of :func:`empirical_bayes`.

    Attributes:
        alpha: Its constant value under short memory, or its first, ``theta``, under long memory.
        beta: Its constant value.
        innovation: Its constant value.
        base_loc: The mean of the levels, as :func:`fit` takes it.
        base_scale: Their standard deviation.
        memory: ``"short"`` or ``"long"``.
        trace: The parameters after each step. Persistence comes last, unless it was held at 0.
        persistence: Its constant value.
    """

    alpha: float
    beta: float
    innovation: float
    base_loc: float
    base_scale: float
    memory: Memory
    trace: pd.DataFrame = field(repr=False)
    persistence: float = 0.0

    def prior(self, length: int) -> BetaGOS:
        """Return the estimated prior for a sequence of ``length`` observations."""
        return family_prior(length, GROWTH[self.memory], [getattr(self, n) for n in PARAMETERS])


def empirical_bayes(
    y: ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike],
    *,
    memory: Memory = "short",
    alpha: float | None = None,
    beta: float | None = 1.0,
    innovation: float | None = None,
    persistence: float | None = 0.0,
    num_steps: int = 500,
    learning_rate: float = 0.2,
    num_chains: int | None = None,
    seed: int = 0,
    base_loc: float | None = None,
    base_scale: float | None = None,
    noise_shape: float | None = None,
    noise_scale: float | None = None,
    df: float = inf,
    resolution: float | None = None,
    progress_bar: bool = True,
) -> PriorEstimate:
    """Estimate a prior's parameters by maximum marginal likelihood, from one sequence or many.

    The model is that of :func:`fit`. The sequences share the prior and the base, and each has its
    own clusters and noise. The method is stochastic-gradient EM: each step is one Gibbs iteration
    on every sequence and one of optax's Adam. The estimate is the median over the second
    half of the steps.

    Args:
        y: One sequence, or several: a list or dictionary of them, of any lengths, the rows of an
            array, or the columns of a pandas table. NaN marks a missing value. Values with dates
            are taken in the order of those.
        memory: ``"short"`` for constant ``alpha``, ``"long"`` for ``alpha[i] = alpha + i``.
        alpha: A value to hold it at, or None to estimate it.
        beta: Likewise. It is held by default, because under short memory data say much about
            ``alpha / beta`` and little about either.
        innovation: Likewise; 0 keeps to the paper's process.
        persistence: Likewise. For runs whose levels come back, pass None, with
            ``memory="long"`` and ``innovation=0``.
        num_steps: The number of steps, rounded up to a multiple of 25.
        learning_rate: About the largest change in a parameter's logarithm at a step. It decays
            to a tenth of this.
        num_chains: Chains for each sequence. By default, enough for four in all.
        seed: The same seed gives the same estimate.
        base_loc: The mean of the levels. By default it is estimated too.
        base_scale: Their standard deviation, likewise. One that is too wide hides clusters.
        noise_shape: As in :func:`fit`.
        noise_scale: As in :func:`fit`, by default from each sequence.
        df: Degrees of freedom, for Student-t noise.
        resolution: As in :func:`fit`, by default from each sequence.
        progress_bar: Whether to show progress.

    Returns:
        The estimates, their trace, and ``.prior(length)`` to build the prior.

    Warns:
        ConvergenceWarning: If an estimate was still moving.
    """
    sequences, memory = as_sequences(y), checked_memory(memory)
    free = [value is None for value in (alpha, beta, innovation, persistence)]
    if not any(free):
        raise ValueError(
            "Nothing is left to estimate. Set alpha, beta, innovation or persistence to None."
        )
    innovation, persistence = checked_shortcuts(innovation, persistence)
    start = [
        1.0 if alpha is None else real_number("alpha", alpha),
        1.0 if beta is None else real_number("beta", beta),
        0.01 * (1 - (persistence or 0)) if innovation is None else innovation,
        0.8 * (1 - (innovation or 0)) if persistence is None else persistence,
    ]
    steps = -(-whole_number("num_steps", num_steps, 1) // _STEPS_AT_ONCE) * _STEPS_AT_ONCE
    schedule = optax.cosine_decay_schedule(real_number("learning_rate", learning_rate), steps, 0.1)
    chains = -(-4 // len(sequences)) if num_chains is None else num_chains
    key = jax.random.key(whole_number("seed", seed, 0))
    models, base = stacked_models(
        sequences,
        whole_number("num_chains", chains, 1),
        real_number("df", df, finite=False),
        resolution,
        base_loc=base_loc,
        base_scale=base_scale,
        noise_shape=noise_shape,
        noise_scale=noise_scale,
    )
    moving = jnp.array([*free, base_loc is None, base_scale is None])
    problem = em.EMProblem(models, jnp.array(GROWTH[memory]), jnp.array(start), moving)
    rates = np.asarray(schedule(jnp.arange(steps)))
    trace = _run(key, problem, rates, persistence != 0, progress_bar)
    trace[:, :4] = np.where(free, trace[:, :4], start)
    trace[:, 4:] = [base.base_loc, 0] + base.base_scale * trace[:, 4:]
    late = trace[steps // 2 :]
    _warn_of_drift(late[:, :4], rates[steps // 2 :], sum(map(len, sequences)))
    table = pd.DataFrame(trace, columns=[*PARAMETERS, "base_loc", "base_scale"])
    estimates = dict(zip(table, np.median(late, axis=0).tolist(), strict=True))
    stays = table.pop("persistence")
    table = table if persistence == 0 else table.assign(persistence=stays)
    return PriorEstimate(**estimates, memory=memory, trace=table.rename_axis("step"))


def _run(
    key: Array, problem: em.EMProblem, rates: np.ndarray, persists: bool, progress_bar: bool
) -> np.ndarray:
    """Return the parameters after each step. Steps that reach the cap on clusters are redone."""
    size = problem.models.y.shape[-1]
    cap, traces = min(roomy_cap(size), size), []
    start_key, *keys = jax.random.split(key, 1 + len(rates) // _STEPS_AT_ONCE)
    with tqdm(total=len(rates), desc="Estimating", disable=not progress_bar) as bar:
        state = em.init(start_key, problem, max_clusters=cap, persists=persists)
        for key, some in zip(keys, np.reshape(rates, (len(keys), -1)), strict=True):
            moved, trace, clusters = em.advance(key, state, problem, some, persists=persists)
            while clusters >= cap and cap < size:
                atoms = jnp.pad(state.chains.atoms, ((0, 0), (0, min(7 * cap, size - cap))))
                state, cap = state._replace(chains=state.chains._replace(atoms=atoms)), len(atoms.T)
                moved, trace, clusters = em.advance(key, state, problem, some, persists=persists)
            state = moved
            traces.append(np.asarray(trace, float))
            bar.update(len(some))
    return np.concatenate(traces)


def _warn_of_drift(trace: np.ndarray, rates: np.ndarray, observations: int) -> None:
    alpha, beta, innovation, persistence = trace.T
    # A value that is negligible already may go on falling: its best estimate is zero. What counts
    # of persistence is its distance from one, since runs last in inverse proportion to that.
    rare = 0.5 / observations
    logs = np.log([alpha + 0.02 * beta, beta, innovation + rare, 1 - persistence + rare])
    early, late = (half.mean(axis=1) for half in np.array_split(logs, 2, axis=1))
    # A short or slow run cannot move far, so moving at near full speed counts too.
    allowed = min(_LARGEST_DRIFT, rates.sum() / 5)
    moving = np.array(PARAMETERS)[~(np.abs(late - early) <= allowed)]
    if moving.size:
        warnings.warn(
            f"The estimate of {' and '.join(moving)} was still moving at the end; see .trace. "
            "Raise num_steps or num_chains, add sequences, or hold beta at a value.",
            ConvergenceWarning,
            stacklevel=3,
        )
