"""What one chromosome's draws say of its noise and of the chains, and the probes that fit badly."""

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.summaries import Columns
from numpyro_betagos.copynumber.sampling.draws import LevelDraws
from numpyro_betagos.posterior.diagnostics import ess, rhat

_OUTLYING_NOISES, _OUTLYING_LOG2 = 6.0, 0.4


def one_row(**values: object) -> Columns:
    """A table of these values."""
    return {name: np.array([value]) for name, value in values.items()}


def diagnose(draws: LevelDraws, pieces: Columns, baseline: float) -> Columns:
    """One row. It takes the column ``disputed`` out of the pieces."""
    traces = draws.traces
    return one_row(
        num_probes=draws.length,
        baseline=round(baseline, 6),
        noise=round(draws.noise, 6),
        num_clusters=round(float(np.mean(traces["num_clusters"])), 2),
        rhat_noise=round(float(rhat(traces["tau"])), 3),
        ess_noise=round(float(ess(traces["tau"])), 1),
        rhat_log_density=round(float(rhat(traces["log_density"])), 3),
        ess_log_density=round(float(ess(traces["log_density"])), 1),
        disputed=round(float(np.average(pieces.pop("disputed"), weights=pieces["size"])), 6),
    )


def find_outliers(track: Track, pieces: Columns, noise: np.ndarray, is_called: bool) -> Columns:
    """The probes far from their level. One may be an artefact, or an event within one bin."""
    mean = np.repeat(pieces["mean"], pieces["size"])
    limit = np.maximum(_OUTLYING_NOISES * noise, _OUTLYING_LOG2)
    rows = np.flatnonzero((np.abs(track.log2 - mean) > limit) & ~track.empty & is_called)
    gene = np.full(len(rows), "-") if track.gene is None else track.gene[rows].astype(str)
    own = {name: getattr(track, name)[rows] for name in ("start", "end", "log2")}
    return {**own, "mean": mean[rows], "gene": gene}
