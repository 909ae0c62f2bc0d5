"""Choosing the structure of the model by its marginal likelihood, and starting the chains."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

from numpyro_betagos.batching.jobs import bucket, default_cap
from numpyro_betagos.batching.programs import uses_float64
from numpyro_betagos.batching.run import cores
from numpyro_betagos.gibbs.series.measurements import (
    LEAST_SLOPE_SCALE,
    WIDE_PRIOR,
    Measurements,
    Noise,
    Structure,
)
from numpyro_betagos.gibbs.series.model import SeriesModel
from numpyro_betagos.gibbs.series.survey import Survey, survey
from numpyro_betagos.process.forms import form_on
from numpyro_betagos.segmenting.chain import SeriesProblem, padded_observations
from numpyro_betagos.segmenting.choices import Choices

_CORRELATIONS = 0.0, 0.6, 0.95  # to start from; each can lead to a mode of its own
_ROUNDS = 4
_PART_COST = 1.1  # nats: prior odds of one to three for slopes, and for spreads of their own
_CLOSE = 2.0  # nats
_WANDERING = 0.9  # a correlation at which levels are too vague to be said to recur
# The second shape of the Beta law of novelty. With a few regimes, a broad one would let each split.
_OFTEN, _SELDOM = 0.5, 40.0  # the latter for each run
_SURE = 1e9  # the weight of a run length that is given, in observations


class Candidate(NamedTuple):
    """A structure, guesses of its noise and its rate of changes, and the parts it barely won on."""

    observations: Any
    noise: Any
    rate: float
    score: float = -np.inf
    close_calls: tuple[str, ...] = ()

    @property
    def structure(self) -> Structure:
        return getattr(self.observations, "structure", Structure._make([False] * 4))


class Chooser:
    """Surveys one series. Its choice depends on the data alone, and not on the user's seed."""

    def __init__(self, observations: Any, choices: Choices) -> None:
        self.observations, self.choices = observations, choices
        self.length, self.x64 = len(observations.rows[0]), uses_float64()
        self.size = bucket(self.length)
        self.rows = jax.device_put(padded_observations(observations, self.size).rows)
        rate = 1 / (choices.run_length or 1)
        given = _SURE * np.array([rate, 1 - rate])
        self.rate_prior = given if choices.run_length else np.array([1.0, self.length])

    def choose(self, progress: Callable[[float], object]) -> Candidate:
        """Return the candidate with the most evidence. ``progress`` is told each share done."""
        candidates = self._candidates()

        def refined(candidate: Candidate) -> Candidate:
            for number in range(_ROUNDS):
                found = self._survey(candidate, False, 0, number)
                score = float(found.log_evidence - _PART_COST * sum(candidate.structure[:2]))
                candidate = Candidate(candidate.observations, found.noise, float(found.rate), score)
                progress(1 / _ROUNDS / len(candidates))
            return candidate

        self._survey(candidates[0], False, 0, 0, length=1)  # compiles once, not in every thread
        with ThreadPoolExecutor(cores()) as workers:
            done = list(workers.map(refined, candidates))
        best = done[np.nanargmax([candidate.score for candidate in done])]
        rivals = [other.structure for other in done if other.score > best.score - _CLOSE]
        parts = enumerate(Structure._fields)
        disputed = (name for k, name in parts if any(x[k] != best.structure[k] for x in rivals))
        return best._replace(close_calls=tuple(disputed))

    def starts(self, chosen: Candidate, seed: int, count: int) -> list[SeriesProblem]:
        """Return one problem for each chain, which starts from a draw of the filter."""
        may_recur = self.choices.recurrence
        if may_recur is None:
            wanders = chosen.noise is not None and chosen.noise.correlation.max() > _WANDERING
            may_recur = not (wanders or chosen.structure.slopes)
        judged = self._survey(chosen, may_recur, 0, _ROUNDS)
        recurs, runs = bool(self.choices.recurrence or judged.recurs), chosen.rate * self.length
        rate_prior, novelty_prior = self.rate_prior, np.array([1.0, _OFTEN])
        if judged.has_few:
            novelty_prior[1] = _SELDOM * runs
            # Changes are then known to be common, so their rate needs no guard against false ones.
            rate_prior = rate_prior if self.choices.run_length else np.ones(2)
        model = chosen.observations, rate_prior, novelty_prior, recurs, chosen.noise
        drawn = (self._survey(chosen, recurs, seed, _ROUNDS + 1 + k) for k in range(count))
        return [
            SeriesProblem(*model, x.labels[: self.length], x.mode[: self.length]) for x in drawn
        ]

    def _candidates(self) -> list[Candidate]:
        choices, observations = self.choices, self.observations
        rate = 1 / (choices.run_length or self.length / 2 + 1)
        if not isinstance(observations, Measurements):
            return [Candidate(observations, None, rate)]

        def candidate(slopes: bool, own_spread: bool, correlation: float) -> Candidate:
            parts = slopes, own_spread, choices.correlation is None, choices.outliers
            rough = np.asarray(observations.rough_noise)
            noise = [
                np.full_like(rough, correlation),
                rough * np.sqrt(1 + correlation),
                np.full_like(rough, 2 * LEAST_SLOPE_SCALE),
                choices.outliers * WIDE_PRIOR[0] / sum(WIDE_PRIOR),
            ]
            structured = observations._replace(structure=Structure._make(parts))
            return Candidate(structured, Noise._make(noise), rate)

        # A line cannot come back, so asking for regimes asks for levels.
        slopes = False if choices.recurrence and choices.slopes is None else choices.slopes
        options: list[Any] = [
            (False, True) if x is None else [x] for x in (slopes, choices.own_spread)
        ]
        options.append(_CORRELATIONS if choices.correlation is None else [choices.correlation])
        return [candidate(*parts) for parts in product(*options)]

    def _survey(
        self, candidate: Candidate, recurs: bool, *entropy: int, length: int | None = None
    ) -> Survey:
        observations = candidate.observations._replace(rows=None)
        fields = observations, self.rate_prior, None, recurs, np.int32(length or self.length)
        with jax.enable_x64(self.x64):
            model, noise, rate = jax.tree.map(
                _strongly_typed, (SeriesModel._make(fields), candidate.noise, candidate.rate)
            )
            model = model._replace(observations=model.observations._replace(rows=self.rows))
            key_data: Any = np.random.SeedSequence(entropy).generate_state(4)
            found = survey(
                jax.random.wrap_key_data(key_data, impl="threefry4x32"),
                model,
                noise,
                rate,
                most_runs=max(default_cap(self.size), self.size // 8),
                form=form_on(jax.local_devices()[0].platform, "auto"),
            )
            return jax.device_get(found)


def _strongly_typed(value: Any) -> np.ndarray:
    """Python's numbers and NumPy's would each get a program of their own."""
    array = np.asarray(value)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
