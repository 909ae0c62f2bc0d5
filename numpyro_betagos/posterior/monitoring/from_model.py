"""The monitor of a user's own model.

The fitted rows are summarised by the proof of that model. New ones are by the same proof of a small
model, made of its base and the user's ``likelihood``. Every other site is held at its mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array, lax
from numpyro.distributions import Distribution

from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.filtering.rows import Row
from numpyro_betagos.filtering.sequence import GivenModel
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.interface import Family, Summary, pool
from numpyro_betagos.inference.filterable import FilterableModel
from numpyro_betagos.inference.sites import sample_process
from numpyro_betagos.posterior.intake import Intake
from numpyro_betagos.posterior.monitoring.from_fit import outlook_of
from numpyro_betagos.posterior.monitoring.monitor import Monitor, precisely
from numpyro_betagos.posterior.monitoring.start import FittedSeries, MonitorOptions, Past, started
from numpyro_betagos.posterior.monitoring.window import Window
from numpyro_betagos.posterior.prediction.future import parameters_of
from numpyro_betagos.posterior.prediction.models import Model
from numpyro_betagos.posterior.prediction.replay import ReplayedModel
from numpyro_betagos.posterior.summaries.matching import Matching
from numpyro_betagos.process.distributions import BetaGOS


class ModelSensor(NamedTuple):
    """A proved family, whose rows need nothing more."""

    family: Family

    def modes(self, key: Array, particles: Particles, row: Row) -> tuple[Observed, Observed]:
        observed = row.observed(key, len(particles.slot))
        return observed, observed

    def is_spike(self, observed: Observed, mode: Array) -> Array:
        return jnp.zeros_like(mode, bool)

    def atom(self, known: Summary) -> Array:
        return self.family.draw(jax.random.key(0), known)[..., None, :]


class ModelCoder:
    """Proves a model of one row once, and then reads each new row through it."""

    memory = 0

    def __init__(
        self, base: Distribution, likelihood: Callable[..., Distribution], covariates: Array | None
    ) -> None:
        def model(value: Array, row: Array | None) -> None:
            atom = sample_process("atom", BetaGOS(1.0, 1.0, 1), base)[0]
            numpyro.sample("y", likelihood(atom, row), obs=value)

        self.likelihood, self.covariates = likelihood, covariates
        self.atom = base.sample(jax.random.key(0))
        self.value = likelihood(self.atom, covariates).sample(jax.random.key(0))
        self.model = FilterableModel(model, (self.value, covariates), {})
        self._rows, self._levels = jax.jit(jax.vmap(self._row)), jax.jit(self._level)

    def given(self, value: Array, row: Array | None) -> GivenModel:
        return self.model.with_args(value, row).at({})

    def data(self, window: Window) -> Row:
        rows, is_possible = self._rows(np.nan_to_num(window.y), np.nan_to_num(window.covariates))
        if (is_bad := ~np.isnan(window.y[:, 0]) & ~np.asarray(is_possible)).any():
            raise ValueError(f"The likelihood cannot give {window.y[is_bad.argmax()].squeeze()}.")
        return rows

    def level(self, atom: np.ndarray, window: Window) -> np.ndarray:
        return np.asarray(self._levels(atom[:, 0])).reshape(len(atom), -1)

    def instead(self, atom: np.ndarray, window: Window) -> np.ndarray:
        return window.y

    def _row(self, y: Array, x: Array) -> tuple[Row, Array]:
        value, like = y.reshape(self.value.shape), self.covariates
        row = None if like is None else x.reshape(like.shape)
        is_possible = jnp.all(self.likelihood(self.atom, row).support(value))
        rows = self.given(value.astype(self.value.dtype), row).rows
        return jax.tree.map(lambda part: part[0], rows), is_possible

    def _level(self, atoms: Array) -> Array:
        return self.given(self.value, self.covariates).as_atoms(atoms)


def monitor_of_model(
    model: Model | None, index: pd.Index, name: str, matching: Matching, options: MonitorOptions
) -> Monitor:
    """Refuse what the proofs refuse, and a `likelihood` of another family than the model's."""
    if not isinstance(model, ReplayedModel):
        raise ValueError(
            "A monitor needs the model of a sample_process site. Use Posterior.from_mcmc with "
            "model_args= and likelihood=."
        )
    if model._sequence:
        raise ValueError("A monitor follows one sequence, and this process is in a plate.")
    past, rng = Past.of(matching, options.num_particles), np.random.default_rng(options.seed)
    pairing, levels = (model._draws[model._name + end][past.draws] for end in ("_pairing", ""))
    with precisely(is_own=True):
        whole = FilterableModel(model._model, (), {})
        params = {site: _typical(model._draws[site]) for site in whole.parameters}
        trace = whole.trace_at(params)
        sites = {site: trace[site]["value"] for site in model._draws if site in trace}
        covariates = None if options.covariates is None else jnp.asarray(options.covariates, float)
        base = trace[f"{model._name}_atoms"]["fn"].base
        coder = ModelCoder(base, lambda atom, x: model._distribution(atom, sites, x), covariates)
        family, prior = jax.jit(lambda: whole.at(params)[:2])()
        own = jax.eval_shape(lambda: coder.given(coder.value, covariates).family)
    if len({jax.tree.structure(each) for each in (own, family)}) > 1:
        raise ValueError("likelihood= is of another conjugate family than the model's own.")

    def pooled(slot: np.ndarray, slots: int) -> Summary:
        def one(draw: tuple[Array, Array, Array]) -> Summary:
            key, level, ids = draw
            data = whole.past(key, params, level.astype(float))
            return pool(family, data.at(slice(len(ids))), ids, slots)  # type: ignore[arg-type]

        keys = jax.random.split(jax.random.key(options.seed), len(slot))
        return lax.map(one, (keys, levels, slot.astype(np.int32)))

    length, width = len(index), 0 if covariates is None else covariates.size
    weights = parameters_of(prior).select(slice(length))
    costs = np.array([weights.given(labels[:length]).costs(rng) for labels in pairing])
    blank = np.full((length, coder.value.size), np.nan)
    window = Window.in_steps(blank, np.ones_like(blank), width)
    columns = _numbers(coder.value.size) if coder.value.ndim else None
    intake = Intake("own", name, columns, regressors=_numbers(width))
    fitted = FittedSeries(index, window, past, costs, pooled)
    return started(fitted, intake, coder, ModelSensor(family), outlook_of(weights), options)


def _typical(draws: np.ndarray) -> Array:
    """The mean keeps to any convex support. Of whole numbers, the middle draw does."""
    if draws.dtype.kind == "f":
        return jnp.asarray(draws.mean(0, dtype=float))
    return jnp.asarray(np.sort(draws, axis=0)[len(draws) // 2])


def _numbers(count: int) -> list[str]:
    return list(map(str, range(count)))
