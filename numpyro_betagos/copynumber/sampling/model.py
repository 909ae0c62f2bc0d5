"""The model of a copy-number profile: its settings, and sampling it with or without waves."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple, Self

import numpy as np

from numpyro_betagos.batching.jobs import Job
from numpyro_betagos.batching.run import run_chains, start_compiling
from numpyro_betagos.checks import real_number, whole_number
from numpyro_betagos.copynumber.noise.tails import USUAL_DF, choose_df, limit_spikes
from numpyro_betagos.copynumber.sampling import joined_chromosomes
from numpyro_betagos.copynumber.sampling.draws import LevelDraws, RunRecorder, joined_chains
from numpyro_betagos.fitting.data import neighbour_noise
from numpyro_betagos.process.loop_forms import Sweep, checked_sweep

_ALPHA, _BETA = 0.1, 1.0
_HIGHEST_INNOVATION = 0.01
_PAPER_BASE_SCALE = 10.0
_LEAST_NOISE = 0.005
_UNKNOWN_NOISE = 0.1
_PAPER_NOISE = (2.004, 1.004 * 0.1**2)  # Vague, and centred on a noise of 0.1.
_SPIKE = 6.0  # in units of the noise


@dataclass(frozen=True)
class ModelSettings:
    """The prior, the noise and the length of the run.

    Attributes:
        alpha: First shape of the Beta weights. By default the weights are zero, which lets the
            waves be integrated out. With ``alpha`` or ``beta``, or no innovation, there are no
            waves, and the shapes that are not given are 0.1 and 1.
        beta: Their second shape.
        innovation: The probability that a probe opens a new level without walking. By default it
            is learned; without waves it is one over the chromosome's probes, and at most 0.01.
        df: Degrees of freedom of the Student-t noise. By default they are chosen from the sample;
            without waves they are 5. With ``inf`` the noise is Gaussian and no probe is treated as
            an outlier, and without waves the priors of the noise and the levels are the paper's.
        num_warmup: Iterations discarded from each chain.
        num_samples: Iterations kept.
        num_chains: Chains for each sample.
        seed: With the names of sample and chromosome, it decides every draw.
        memory_budget: Bytes for the chains that run at once on one device. By default it is 1 GiB
            on a CPU, and a quarter of an accelerator's memory.
        sweep: ``"serial"`` or ``"parallel"``; by default the latter on a GPU or TPU.
    """

    alpha: float | None = None
    beta: float | None = None
    innovation: float | None = None
    df: float | None = None
    num_warmup: int = 50
    num_samples: int = 150
    num_chains: int = 2
    seed: int = 0
    memory_budget: int | None = None
    sweep: Sweep = "auto"

    def __post_init__(self) -> None:
        checked_sweep(self.sweep)
        for name in ("alpha", "beta", "df"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), finite=name != "df")
        innovation = 0 if self.innovation is None else self.innovation
        if not 0 <= real_number("innovation", innovation, positive=False) < 1:
            raise ValueError(f"innovation must be at least 0 and below 1, not {self.innovation}.")
        least = {"num_warmup": 0, "num_samples": 1, "num_chains": 1, "seed": 0}
        least |= {} if self.memory_budget is None else {"memory_budget": 1}
        for name, bound in least.items():
            whole_number(name, getattr(self, name), bound)

    @property
    def has_waves(self) -> bool:
        return self.alpha is None and self.beta is None and self.innovation != 0

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the settings of the paper's section 6."""
        paper = {"alpha": 3.0, "beta": 1.0, "innovation": 0.0, "df": inf}
        return cls(**{**paper, "num_warmup": 500, "num_samples": 500, **changes})


class SampleRatios(NamedTuple):
    """One sample: for each chromosome, its log2 ratios in order and their precisions, if any.

    The model with waves also takes each chromosome's marks, which come from allele fractions.
    """

    name: str
    chromosomes: Mapping[str, tuple[np.ndarray, np.ndarray | None]]
    marks: Mapping[str, joined_chromosomes.ProbeMarks] = {}


def sample_profiles(
    profiles: Sequence[SampleRatios],
    settings: ModelSettings,
    progress: Callable[[float], object] | None = None,
) -> list[dict[str, LevelDraws]]:
    """Draw the levels of every chromosome of every sample.

    A sample's draws do not depend on the other samples. ``progress`` is told each further share
    of the work that is done.
    """
    plan = _with_waves if settings.has_waves else _without_waves
    plans = [plan(profile, settings) for profile in profiles]
    finished = run_chains(
        [job for jobs, _ in plans for job in jobs],
        settings.num_warmup,
        settings.num_samples,
        memory_budget=settings.memory_budget,
        sweep=settings.sweep,
        progress=progress,
    )
    recorders = (recorder for recorder, _ in finished)
    return [
        dict(zip(profile.chromosomes, collect([next(recorders) for _ in jobs]), strict=True))
        for profile, (jobs, collect) in zip(profiles, plans, strict=True)
    ]


def prepare_sampler(profiles: Sequence[SampleRatios], settings: ModelSettings) -> None:
    """Start on the programs for these samples, which do not depend on precisions or on tails."""
    plan = _with_waves if settings.has_waves else _without_waves
    settings = replace(settings, df=settings.df or USUAL_DF)
    jobs = [job for profile in profiles for job in plan(profile, settings)[0]]
    start_compiling(jobs, memory_budget=settings.memory_budget, sweep=settings.sweep)


# A sample's chains, and what makes each chromosome's draws of their recorders.
_Plan = tuple[list[Job], Callable[[list[Any]], list[LevelDraws]]]


def _with_waves(profile: SampleRatios, settings: ModelSettings) -> _Plan:
    data, differences, noise = _measurements(profile, settings)
    df = None if settings.df == inf else settings.df or choose_df(differences)
    y, weight = map(np.concatenate, zip(*data, strict=True))
    sizes, centre = [len(log2) for log2, _ in data], float(np.median(y))
    parts = [np.hstack(part) for part in zip(*profile.marks.values(), strict=True)]
    marks = joined_chromosomes.ProbeMarks(*parts) if parts else None
    problem = joined_chromosomes.join_chromosomes(
        y - centre, weight, sizes, noise, df, settings.innovation, marks
    )
    entropies = [(settings.seed, k, _digest(profile.name, "")) for k in range(settings.num_chains)]
    jobs = [joined_chromosomes.make_job(problem, entropy) for entropy in entropies]
    return jobs, lambda recorders: joined_chromosomes.split_chromosomes(recorders, sizes, centre)


def _without_waves(profile: SampleRatios, settings: ModelSettings) -> _Plan:
    # This imports NumPyro, which the default model can do without.
    from numpyro_betagos.batching.normal_chain import NormalProblem

    data, _, noise = _measurements(profile, settings)
    count = settings.num_chains

    def problem(log2: np.ndarray, weight: np.ndarray) -> NormalProblem:
        innovation = settings.innovation
        if innovation is None:
            innovation = min(1 / len(log2), _HIGHEST_INNOVATION)
        shapes = {"alpha": settings.alpha or _ALPHA, "beta": settings.beta or _BETA}
        given = log2, weight, shapes | {"innovation": innovation}, 0.0
        if settings.df == inf:
            return NormalProblem(*given, _PAPER_BASE_SCALE, *_PAPER_NOISE, None)
        # A wide base makes every new level costly, so it widens only to reach a deep deletion.
        base_scale, shape = max(1.0, np.abs(log2).max() / 3), joined_chromosomes.NOISE_SHAPE
        return NormalProblem(*given, base_scale, shape, shape * noise**2, settings.df or USUAL_DF)

    def collect(recorders: list[RunRecorder]) -> list[LevelDraws]:
        return [
            LevelDraws(len(log2), *joined_chains(recorders[k * count : (k + 1) * count]))
            for k, (log2, _) in enumerate(data)
        ]

    jobs = [
        Job(problem(*pair), (settings.seed, k, _digest(profile.name, chrom)), RunRecorder)
        for chrom, pair in zip(profile.chromosomes, data, strict=True)
        for k in range(count)
    ]
    return jobs, collect


def _measurements(
    profile: SampleRatios, settings: ModelSettings
) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray, float]:
    """Each chromosome's values and precisions, the differences between neighbours, the noise."""
    data = [
        (np.array(log2, float), np.ones(len(log2)) if weight is None else weight)
        for log2, weight in profile.chromosomes.values()
    ]
    differences = np.concatenate([neighbour_noise(*pair) for pair in data])
    noise = max(float(np.median(differences)), _LEAST_NOISE) if differences.size else _UNKNOWN_NOISE
    for log2, weight in data:
        seen = weight > 0
        if settings.df != inf:
            log2[seen] = limit_spikes(log2[seen], _SPIKE * noise / np.sqrt(weight[seen]))
        log2[~seen] = np.median(log2[seen]) if seen.any() else 0
    return data, differences, noise


def _digest(sample: str, chrom: str) -> int:
    return int.from_bytes(hashlib.sha256(ascii((str(sample), str(chrom))).encode()).digest()[:16])
