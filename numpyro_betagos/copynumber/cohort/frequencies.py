"""How often each place is lost, gained or amplified across samples."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.inputs import Sample, Track
from numpyro_betagos.copynumber.calling.probe_positions import run_edges
from numpyro_betagos.copynumber.calling.rules import AMPLIFICATION, GAIN, LOSS, CallRules
from numpyro_betagos.copynumber.calling.summaries import SampleTables
from numpyro_betagos.copynumber.ordering import chromosome_key

STATES = ("loss", "gain", "amplification")


def genome_frequencies(samples: Iterable[Sample], results: Iterable[SampleTables]) -> pd.DataFrame:
    """Disjoint intervals on which the share of samples with each call is constant.

    Samples need not share probes. From its first to its last probe on a chromosome, a sample has
    the call of its nearest probe; elsewhere, and on a female's Y, it is not counted.
    """
    steps: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for sample, tables in zip(samples, results, strict=True):
        calls = np.repeat(tables["pieces"]["call"], tables["pieces"]["size"])
        each = np.split(calls, np.cumsum(tables["diagnostics"]["num_probes"])[:-1])
        baselines = tables["diagnostics"]["baseline"]
        for (chrom, track), own, baseline in zip(
            sample.tracks.items(), each, baselines, strict=True
        ):
            if not np.isnan(baseline):
                steps.setdefault(chrom, []).append(_steps(track, own))
    parts = [_accumulate(chrom, steps[chrom]) for chrom in sorted(steps, key=chromosome_key)]
    if not parts:
        return pd.DataFrame(columns=["chrom", "start", "end", "num_samples", *STATES])
    return pd.concat(parts, ignore_index=True)


def region_frequencies(
    regions: pd.DataFrame, results: Iterable[SampleTables], rules: CallRules
) -> pd.DataFrame:
    """For each of the user's regions, the share of samples with each call, and their FDR."""
    covered = np.zeros(len(regions), int)
    called, doubt = np.zeros((2, len(STATES), len(regions)))
    for tables in results:
        found = tables["regions"]
        probability = np.array([found[f"p_{state}"] for state in STATES], float)
        is_called, rows = probability > rules.min_probability, found["region"]
        covered[rows] += found["num_probes"] > 0
        called[:, rows] += is_called
        doubt[:, rows] += np.where(is_called, 1 - probability, 0)
    table = regions[["name", "chrom", "start", "end"]].assign(num_samples=covered)
    with np.errstate(invalid="ignore"):  # Where no sample counts, NaN is the answer.
        for state, number, false in zip(STATES, called, doubt, strict=True):
            table[state] = (number / covered).round(6)
            table[f"fdr_{state}"] = (false / number).round(6)
    return table


def _steps(track: Track, calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions at which one sample's contribution changes, and by how much."""
    distinct = run_edges(track.start)[:-1]  # The first of tied probes speaks for their position.
    start, calls = track.start[distinct], calls[distinct]
    end = np.maximum.reduceat(track.end, distinct)
    edges = run_edges(calls)[:-1]
    after = edges[1:]
    middle = np.minimum((end[after - 1] + start[after]) // 2 + 1, start[after])
    calls = calls[edges]
    counts = np.stack([calls >= LOSS, calls == LOSS, calls >= GAIN, calls == AMPLIFICATION], 1)
    change = np.diff(counts.astype(int), axis=0, prepend=0, append=0)
    return np.concatenate([start[:1], middle, [end.max() + 1]]), change


def _accumulate(chrom: str, steps: list[tuple[np.ndarray, np.ndarray]]) -> pd.DataFrame:
    positions, changes = map(np.concatenate, zip(*steps, strict=True))
    edges, index = np.unique(positions, return_inverse=True)
    counts = np.zeros((len(edges), 4), int)
    np.add.at(counts, index, changes)
    counts = counts.cumsum(0)
    kept = np.flatnonzero(counts[:, 0])
    shares = (counts[kept, 1:] / counts[kept, :1]).round(6)
    return pd.DataFrame(
        {
            "chrom": chrom,
            "start": edges[kept],
            "end": edges[kept + 1] - 1,
            "num_samples": counts[kept, 0],
            **dict(zip(STATES, shares.T, strict=True)),
        }
    )
