"""From what a user knows to a prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from numpyro_betagos.checks import real_number
from numpyro_betagos.priors.family import (
    GROWTH,
    PARAMETERS,
    Memory,
    checked_memory,
    checked_shortcuts,
    family_prior,
)
from numpyro_betagos.priors.search import SUMMARIES, Targets, search
from numpyro_betagos.process.devices import Placement, chosen_devices
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.parameters import checked_length

_TOLERANCE = 2e-3
# Which parameters to free, the fewest first. Runs of even length need innovation.
_ATTEMPTS: list[tuple[Memory, tuple[str, ...]]] = [
    ("long", ("alpha",)),
    ("long", ("alpha", "beta")),
    ("short", ("alpha",)),
    ("short", ("alpha", "beta")),
    ("short", PARAMETERS),
    ("long", PARAMETERS),
]
_ATTEMPTS_FOR_RECURRING_RUNS: list[tuple[Memory, tuple[str, ...]]] = [
    ("long", ("persistence",)),
    ("long", ("alpha", "persistence")),
    ("long", ("alpha", "beta", "persistence")),
]
_ATTEMPTS_FOR_RUNS: list[tuple[Memory, tuple[str, ...]]] = [
    ("short", ("innovation",)),
    ("short", ("alpha", "innovation")),
    ("short", PARAMETERS),
    ("long", ("alpha", "beta")),
    ("long", PARAMETERS),
]


def calibrate(
    length: int,
    clusters: float | None = None,
    *,
    clusters_sd: float | None = None,
    run_length: float | None = None,
    memory: Memory | None = None,
    innovation: float | None = None,
    persistence: float | None = 0.0,
) -> BetaGOS:
    """Return a prior that meets the given targets to within 0.2%.

    It moves as few parameters as it can, with optax's L-BFGS. Without ``run_length`` it tries the
    paper's default, long memory, then short memory, and innovation last. With ``run_length`` it
    tries short memory with innovation first, which keeps runs alike along the sequence. If
    ``persistence`` is None, long memory with persistence comes before that, and levels recur.

    Args:
        length: The number of observations.
        clusters: The expected number of clusters.
        clusters_sd: Its standard deviation. Needs ``clusters``.
        run_length: The length over the expected number of runs of neighbours in one cluster.
        memory: ``"short"`` to allow only constant ``alpha``, ``"long"`` only ``theta + i``.
        innovation: A value to hold it at; 0 keeps to the paper's process.
        persistence: A value to hold it at, or None to let it move.

    Raises:
        ValueError: If no prior was found that meets the targets. It says what is reachable.

    Example:
        >>> prior = calibrate(100, clusters=4, memory="short")
        >>> round(float(prior.alpha[0]), 2), float(prior.beta[0])
        (3.0, 1.0)
    """
    length = checked_length(length)
    given = zip(SUMMARIES, (clusters, run_length, clusters_sd), strict=True)
    targets = {name: real_number(name, value) for name, value in given if value is not None}
    _check_targets(length, targets)
    innovation, persistence = checked_shortcuts(innovation, persistence)
    memories = tuple(GROWTH) if memory is None else (checked_memory(memory),)
    problem = _Problem(length, memories, innovation, persistence)
    if length == 1:
        return BetaGOS(1.0, 1.0, 1, innovation=innovation or 0.0, persistence=persistence or 0.0)
    # The search needs double precision, which a TPU lacks, and is too small to gain from a GPU.
    with Placement(chosen_devices(), x64=True).on_host().active():
        found = next(problem.solutions(targets), None)
        if found is None:
            raise ValueError(problem.explain(targets))
    return family_prior(length, GROWTH[found[0]], found[1])


def _check_targets(length: int, targets: Targets) -> None:
    if "clusters" not in targets and set(targets) != {"run_length"}:
        raise ValueError("Give clusters, run_length or both; clusters_sd needs clusters too.")
    clusters = targets.get("clusters", 1.0)
    for name, value in targets.items():
        if name != "clusters_sd" and not 1 <= value <= length:
            raise ValueError(
                f"{name}={value:g} is out of reach: with {length:,} observations, the reachable "
                f"range is 1 to {length:,}."
            )
    if targets.get("run_length", 1) * clusters > length * (1 + _TOLERANCE):
        raise ValueError(
            f"run_length={targets['run_length']:g} is out of reach: every cluster has a run, so "
            f"with {clusters:g} clusters in {length:,} observations the longest reachable is "
            f"{length / clusters:.4g}."
        )
    if length == 1 and "clusters_sd" in targets:
        raise ValueError("clusters_sd is out of reach: one observation is always one cluster.")


@dataclass(frozen=True)
class _Problem:
    length: int
    memories: tuple[Memory, ...]
    innovation: float | None
    persistence: float | None

    def solutions(self, targets: Targets) -> Iterator[tuple[Memory, list[float]]]:
        """Yield the priors found that meet the targets, the simplest first."""
        attempts = _ATTEMPTS_FOR_RUNS if "run_length" in targets else _ATTEMPTS
        if "run_length" in targets and self.persistence is None:
            attempts = _ATTEMPTS_FOR_RECURRING_RUNS + attempts
        weights = dict.fromkeys(targets, 1.0)
        for memory, names in attempts:
            if memory in self.memories and len(names) >= len(targets):
                for start in self._starts(memory, names, targets):
                    parameters, reached = self._search(memory, start, names, targets, weights)
                    if _meets(reached, targets):
                        yield memory, parameters

    def explain(self, targets: Targets) -> str:
        """Name the first target that cannot join those before it, and give its range."""
        *others, name = targets
        held = {other: targets[other] for other in others}
        if held and next(self.solutions(held), None) is None:
            return self.explain(held)
        ranges = [
            f"{memory} memory reaches {min(ends):.4g} to {max(ends):.4g}"
            for memory in self.memories
            if (ends := list(self._extremes(memory, held, name)))
        ]
        fixed = held | ({} if self.innovation is None else {"innovation": self.innovation})
        fixed |= {"persistence": self.persistence} if self.persistence else {}
        conditions = "".join(f", {key}={value:g}" for key, value in fixed.items())
        restricted = self.innovation is not None or len(self.memories) == 1
        return (
            f"{name}={targets[name]:g} is out of reach with length={self.length}{conditions}. "
            f"Reachable {name}: {'; '.join(ranges)}. Choose a value there, or drop a target"
            f"{', or leave memory and innovation unset' if restricted else ''}."
        )

    def _extremes(self, memory: Memory, held: Targets, name: str) -> Iterator[float]:
        """Pull one summary each way, ever more gently, while the others are held."""
        for goal in (1.0 if name != "clusters_sd" else 1e-3, float(self.length)):
            for point in self._starts(memory, PARAMETERS, held or {name: goal}):
                for pull in (0.03, 0.003):
                    weights = dict.fromkeys(held, 1.0) | {name: pull if held else 1.0}
                    goals = held | {name: goal}
                    point, reached = self._search(memory, point, PARAMETERS, goals, weights)
                if _meets(reached, held):
                    yield reached[name]

    def _starts(
        self, memory: Memory, names: tuple[str, ...], targets: Targets
    ) -> Iterator[list[float]]:
        runs = self.length / targets.get("run_length", self.length)
        extra = max(targets.get("clusters", runs) - 1, 0.01)
        jump = extra / self.length / 2 if "innovation" in names else 0.0
        jump = min(jump, (1 - (self.persistence or 0)) / 2)
        jump = jump if self.innovation is None else self.innovation
        stay = self.persistence or 0.0
        if self.persistence is None and "persistence" in names:
            stay = (1 - jump) * max(1 - runs / self.length, 0.1) if "run_length" in targets else 0.0
        extra /= 1 - stay
        odds = extra / np.log1p(self.length / extra) if memory == "long" else extra
        if "alpha" not in names or ("run_length" in targets and memory == "short" and jump):
            odds = min(odds, 1.0)
        for beta in (1.0, 0.05, 30.0) if "beta" in names else (1.0,):
            yield [odds * beta if "alpha" in names else 1.0, beta, jump, stay]

    def _search(
        self,
        memory: Memory,
        start: list[float],
        names: tuple[str, ...],
        goals: Targets,
        weights: Targets,
    ) -> tuple[list[float], Targets]:
        held = {"innovation": self.innovation, "persistence": self.persistence}
        free = [name for name in names if held.get(name) is None]
        return search(self.length, GROWTH[memory], start, free, goals, weights)


def _meets(reached: Targets, targets: Targets) -> bool:
    return all(abs(reached[name] / value - 1) <= _TOLERANCE for name, value in targets.items())
