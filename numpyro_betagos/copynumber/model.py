"""The model of a copy-number profile: each chromosome is a Beta-GOS sequence of levels."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Self, cast

import numpy as np

from numpyro_betagos.batching.jobs import Job
from numpyro_betagos.batching.normal_chain import NormalChain, Problem
from numpyro_betagos.batching.run import MEMORY_BUDGET, run_chains
from numpyro_betagos.checks import real_number, whole_number
from numpyro_betagos.copynumber.draws import LevelDraws, RunRecorder
from numpyro_betagos.fitting.data import neighbour_noise
from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.forms import Sweep, checked_sweep

_HIGHEST_INNOVATION = 0.01
_PAPER_BASE_SCALE = 10.0
_NOISE_SHAPE = 5.0  # The sample's noise counts for ten probes on each chromosome.
_LEAST_NOISE = 0.005
_UNKNOWN_NOISE = 0.1
_PAPER_NOISE = (2.004, 1.004 * 0.1**2)  # Vague, and centred on a noise of 0.1.
_SPIKE = 6.0  # in units of the noise


@dataclass(frozen=True)
class ModelSettings:
    """The prior, the noise and the length of the run.

    Attributes:
        alpha: First shape of the Beta weights.
        beta: Their second shape.
        innovation: The probability that a probe opens a new level without walking. By default
            one over the chromosome's number of probes, and at most 0.01: about one change a
            chromosome, whatever the resolution.
        df: Degrees of freedom of the Student-t noise. With ``inf`` the noise is the paper's:
            Gaussian, with a vague prior around 0.1, no probe treated as an outlier, and the
            base ``Normal(0, 10)``.
        num_warmup: Iterations discarded from each chain.
        num_samples: Iterations kept.
        num_chains: Chains for each chromosome.
        seed: With the names of sample and chromosome, it decides every draw.
        memory_budget: Bytes for the chains that run at once on one device.
        sweep: ``"serial"`` or ``"parallel"``; by default the latter on a GPU or TPU.
    """

    alpha: float = 0.1
    beta: float = 1.0
    innovation: float | None = None
    df: float = 5.0
    num_warmup: int = 50
    num_samples: int = 150
    num_chains: int = 2
    seed: int = 0
    memory_budget: int = MEMORY_BUDGET
    sweep: Sweep = "auto"

    def __post_init__(self) -> None:
        checked_sweep(self.sweep)
        for name in ("alpha", "beta", "df"):
            real_number(name, getattr(self, name), finite=name != "df")
        innovation = 0 if self.innovation is None else self.innovation
        if not 0 <= real_number("innovation", innovation, positive=False) < 1:
            raise ValueError(f"innovation must be at least 0 and below 1, not {self.innovation}.")
        least = {"num_warmup": 0, "num_samples": 1, "num_chains": 1, "seed": 0, "memory_budget": 1}
        for name, bound in least.items():
            whole_number(name, getattr(self, name), bound)

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the settings of the paper's section 6."""
        paper = {"alpha": 3.0, "innovation": 0.0, "df": inf, "num_warmup": 500, "num_samples": 500}
        return cls(**{**paper, **changes})


class Profile(NamedTuple):
    """One sample: for each chromosome, its log2 ratios in order and their weights, if any."""

    name: str
    chromosomes: Mapping[str, tuple[np.ndarray, np.ndarray | None]]


def sample_profiles(
    profiles: Sequence[Profile],
    settings: ModelSettings,
    progress: Callable[[float], object] | None = None,
) -> list[dict[str, LevelDraws]]:
    """Draw the levels of every chromosome of every sample.

    A sample's draws do not depend on the other samples. ``progress`` is told each further share
    of the work that is done.
    """
    normal = NormalChain(BetaGOS)
    jobs = [
        Job(problem, normal, (settings.seed, chain, _digest(profile.name, chrom)), RunRecorder)
        for profile in profiles
        for chrom, problem in _problems(profile, settings).items()
        for chain in range(settings.num_chains)
    ]
    finished = run_chains(
        jobs,
        settings.num_warmup,
        settings.num_samples,
        memory_budget=settings.memory_budget,
        sweep=settings.sweep,
        progress=progress,
    )
    recorders = (cast(RunRecorder, recorder) for recorder, _ in finished)

    def next_draws(length: int) -> LevelDraws:
        chains = [next(recorders) for _ in range(settings.num_chains)]
        return LevelDraws.from_recorders(length, chains)

    return [
        {chrom: next_draws(len(log2)) for chrom, (log2, _) in profile.chromosomes.items()}
        for profile in profiles
    ]


def _problems(profile: Profile, settings: ModelSettings) -> dict[str, Problem]:
    data = {
        chrom: (np.asarray(log2, float), np.ones(len(log2)) if weight is None else weight)
        for chrom, (log2, weight) in profile.chromosomes.items()
    }
    typical = np.median(np.concatenate([weight for _, weight in data.values()]))
    data = {chrom: (log2, weight / typical) for chrom, (log2, weight) in data.items()}
    differences = np.concatenate([neighbour_noise(*pair) for pair in data.values()])
    noise = max(float(np.median(differences)), _LEAST_NOISE) if differences.size else _UNKNOWN_NOISE

    def problem(log2: np.ndarray, weight: np.ndarray) -> Problem:
        innovation = settings.innovation
        if innovation is None:
            innovation = min(1 / len(log2), _HIGHEST_INNOVATION)
        prior = {"alpha": settings.alpha, "beta": settings.beta, "innovation": innovation}
        if settings.df == inf:
            return Problem(log2, weight, prior, 0.0, _PAPER_BASE_SCALE, *_PAPER_NOISE, None)
        log2 = _limit_spikes(log2, _SPIKE * noise / np.sqrt(weight))
        # A wide base makes every new level costly, so it widens only to reach a deep deletion.
        base_scale = max(1.0, np.abs(log2).max() / 3)
        scale = _NOISE_SHAPE * noise**2
        return Problem(log2, weight, prior, 0.0, base_scale, _NOISE_SHAPE, scale, settings.df)

    return {chrom: problem(*pair) for chrom, pair in data.items()}


def _limit_spikes(log2: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Bring a probe that lies beyond both its neighbours to within ``reach`` of the nearer one.

    An empty bin can be hundreds of standard deviations out, where even a Student-t would rather
    give it a level of its own. Two such bins side by side are left as they are.
    """
    if len(log2) < 3:
        return log2
    left, right = np.append(log2[2], log2[:-1]), np.append(log2[1:], log2[-3])
    return np.clip(log2, np.minimum(left, right) - reach, np.maximum(left, right) + reach)


def _digest(sample: str, chrom: str) -> int:
    return int.from_bytes(hashlib.sha256(ascii((str(sample), str(chrom))).encode()).digest()[:16])
