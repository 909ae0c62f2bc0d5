"""Choosing the structure of the model by its marginal likelihood, and starting the chains."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

from numpyro_betagos.batching.compiling import Jitted, compiled
from numpyro_betagos.batching.jobs import bucket, pad
from numpyro_betagos.cores import cores
from numpyro_betagos.gibbs.series.evidence import Assessment, assess
from numpyro_betagos.gibbs.series.measurements import (
    LEAST_SLOPE_SCALE,
    WIDE_PRIOR,
    Measurements,
    SeriesNoise,
    SeriesParts,
)
from numpyro_betagos.gibbs.series.model import ChangePrior, SeriesModel
from numpyro_betagos.process.devices import Placement
from numpyro_betagos.process.labels import roomy_cap
from numpyro_betagos.process.loop_forms import Form, form_on, in_form
from numpyro_betagos.segmenting.chain import SeriesProblem
from numpyro_betagos.segmenting.options import Choices

_CORRELATIONS = 0.0, 0.6, 0.95  # to start from; each can lead to a mode of its own
_ROUNDS = 4
_LONG = 20_000  # beyond this, each round drops candidates
_PART_COST = 1.1  # nats: prior odds of one to three for slopes, own spreads, and few regimes
_CLOSE = 2.0  # nats
_WANDERING = 0.9  # a correlation at which levels are too vague to be said to recur
# The second shape of the Beta law of novelty. With a few regimes, a broad one would let each split.
_OFTEN, _SELDOM = 0.5, 40.0  # the latter for each run


class Candidate(NamedTuple):
    """A structure, guesses of its noise and its rate, and what its last assessment found.

    ``close_calls`` names the parts in which it barely beat a rival.
    """

    observations: Any
    noise: Any
    rate: float
    found: Any = None
    close_calls: tuple[str, ...] = ()

    @property
    def score(self) -> float:
        parts = sum(self.structure[:2]) + self.found.has_few
        return float(np.nan_to_num(self.found.log_evidence - _PART_COST * parts, nan=-np.inf))

    @property
    def structure(self) -> SeriesParts:
        return getattr(self.observations, "structure", SeriesParts._make([False] * 4))


class Chooser:
    """Assesses one series. Its choice depends on the data alone, and not on the user's seed."""

    def __init__(self, observations: Any, choices: Choices) -> None:
        self.observations, self.choices = observations, choices
        # The filter visits the observations in turn, which an accelerator does slowly.
        self.length, self.place = len(observations.rows[0]), Placement.current().on_host()
        self.size = bucket(self.length)
        with self.place.active():
            self.rows = jax.device_put(pad(observations.rows, self.size))
        stays = choices.run_length - 1 if choices.run_length else self.length
        rate, novelty = np.array([[1.0, stays], [1, _OFTEN]])
        self.prior = ChangePrior(rate, not choices.run_length, novelty, recurs=False)

    def choose(self, progress: Callable[[float], object]) -> Candidate:
        """Return the candidate with the most evidence. ``progress`` is told each share done."""
        candidates = self._candidates()

        def refined(number: int, candidate: Candidate) -> Candidate:
            found = self._assess(candidate, self._may_recur(candidate), 0, number)
            progress(1 / _ROUNDS / len(candidates))
            return Candidate(candidate.observations, found.noise, float(found.rate), found)

        with ThreadPoolExecutor(cores()) as workers:
            for number in range(_ROUNDS):
                if number and self.length > _LONG:
                    candidates = _survivors(candidates, 2 ** (_ROUNDS - 1 - number))
                assessed = workers.map(partial(refined, number), candidates)
                candidates = sorted(assessed, key=lambda candidate: -candidate.score)
        best = candidates[0]
        rivals = [other.structure for other in candidates if other.score > best.score - _CLOSE]
        parts = enumerate(SeriesParts._fields)
        disputed = (name for k, name in parts if any(x[k] != best.structure[k] for x in rivals))
        return best._replace(close_calls=tuple(disputed))

    def prior_of(self, chosen: Candidate) -> ChangePrior:
        """Return the prior of the labels that goes with a choice."""
        found = chosen.found
        recurs = bool(self.choices.recurrence or found.recurs)
        novelty = np.array([1, _SELDOM * chosen.rate * self.length if found.has_few else _OFTEN])
        return self.prior._replace(rate=found.rate_prior, novelty=novelty, recurs=recurs)

    def starts(self, chosen: Candidate, seed: int, count: int) -> list[SeriesProblem]:
        """Return one problem for each chain, which starts from a draw of the filter."""
        prior = self.prior_of(chosen)
        model = chosen.observations, prior, chosen.noise
        drawn = (self._assess(chosen, prior.recurs, seed, _ROUNDS + k) for k in range(count))
        return [
            SeriesProblem(*model, x.labels[: self.length], x.mode[: self.length]) for x in drawn
        ]

    def placeholder(self) -> SeriesProblem:
        """Return a problem with the shapes of those that :meth:`starts` will give."""
        (observations, noise, *_), labels = self._candidates()[0], np.zeros(self.length, np.int32)
        return SeriesProblem(observations, self.prior, noise, labels, labels)

    def _may_recur(self, candidate: Candidate) -> bool:
        if self.choices.recurrence is not None:
            return self.choices.recurrence
        wanders = candidate.noise is not None and candidate.noise.correlation.max() > _WANDERING
        return not (wanders or candidate.structure.slopes)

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
            structured = observations._replace(structure=SeriesParts._make(parts))
            return Candidate(structured, SeriesNoise._make(noise), rate)

        # A line cannot come back, so asking for regimes asks for levels.
        slopes = False if choices.recurrence and choices.slopes is None else choices.slopes
        options: list[Any] = [
            (False, True) if x is None else [x] for x in (slopes, choices.own_spread)
        ]
        options.append(_CORRELATIONS if choices.correlation is None else [choices.correlation])
        return [candidate(*parts) for parts in product(*options)]

    def _assess(self, candidate: Candidate, recurs: bool, *entropy: int) -> Assessment:
        observations = candidate.observations._replace(rows=None)
        fields = observations, self.prior._replace(recurs=recurs), np.int32(self.length)
        with self.place.active():
            model, noise, rate = jax.tree.map(
                _strongly_typed, (SeriesModel._make(fields), candidate.noise, candidate.rate)
            )
            model = model._replace(observations=model.observations._replace(rows=self.rows))
            arguments = np.random.SeedSequence(entropy).generate_state(4), model, noise, rate
            leaves, tree = jax.tree.flatten(arguments)
            form = form_on(self.place.platform, "auto")
            name = "assess", tree, form, *((x.shape, x.dtype) for x in leaves)
            look = partial(_look, max(roomy_cap(self.size), self.size // 8), form)
            program = compiled(name, lambda: Jitted(jax.jit(look), arguments), self.place)
            return jax.device_get(program.result()(*arguments))


def recovered_prior(observations: Any, settings: Mapping[str, Any]) -> ChangePrior:
    """Return the prior that an old file does not hold. With recurrence, that takes a new choice."""
    given = (settings[name] if name in settings["given"] else None for name in Choices._fields)
    chooser = Chooser(observations, Choices._make(given))
    if not settings["recurrence"]:
        return chooser.prior
    chosen = chooser.choose(lambda share: None)
    prior, parts = chooser.prior_of(chosen), (settings["slopes"], settings["own_spread"])
    if not prior.recurs or chosen.structure[:2] != parts:
        raise ValueError(
            "This segmentation was saved without the prior of its changes, and its data now lead "
            "to another model, so that prior cannot be known. Run segment on the data again."
        )
    return prior


def _look(
    most_runs: int, form: Form, key_data: Any, model: Any, noise: Any, rate: Any
) -> Assessment:
    key = jax.random.wrap_key_data(key_data, impl="threefry4x32")
    with in_form(form):
        return assess(key, model, noise, rate, most_runs)


def _survivors(ranked: list[Candidate], most: int) -> list[Candidate]:
    """Return the best candidate of each of the best structures."""
    best: dict[SeriesParts, Candidate] = {}
    for candidate in ranked:
        best.setdefault(candidate.structure, candidate)
    return list(best.values())[:most]


def _strongly_typed(value: Any) -> np.ndarray:
    """Python's numbers and NumPy's would each get a program of their own."""
    array = np.asarray(value)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
