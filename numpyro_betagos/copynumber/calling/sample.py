"""Turn the draws of one sample into its tables."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.baselines import Baselines, find_baselines
from numpyro_betagos.copynumber.calling.call_runs import covering_segments, find_runs
from numpyro_betagos.copynumber.calling.cutoffs import Cutoffs
from numpyro_betagos.copynumber.calling.diagnostics import diagnose, find_outliers, one_row
from numpyro_betagos.copynumber.calling.genes import gene_ranges
from numpyro_betagos.copynumber.calling.inputs import Regions, Sample, Settings, Track
from numpyro_betagos.copynumber.calling.point_segments import Tolerance, median_levels, simplify
from numpyro_betagos.copynumber.calling.probe_positions import overlapping
from numpyro_betagos.copynumber.calling.rules import NEUTRAL, q_values
from numpyro_betagos.copynumber.calling.sex import BY_NUMBER, plain_name, sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import (
    Columns,
    concatenate,
    mean_levels,
    summarise_intervals,
    summarise_pieces,
)
from numpyro_betagos.copynumber.sampling.draws import LevelDraws

_SURE_Q, _SURE_PROBABILITY = 0.05, 0.75  # Either keeps a run from being merged away.

# Plain arrays by table and column: cheap to send between machines, and stored exactly.
SampleTables = dict[str, Columns]


class _Chromosome(NamedTuple):
    track: Track
    draws: LevelDraws
    cutoffs: Cutoffs

    def summarised(self, ranges: Columns) -> Columns:
        """Add the summaries. A column that the ranges have already is kept."""
        found = summarise_intervals(self.draws, ranges["first"], ranges["stop"], self.cutoffs)
        return {k: v for k, v in ranges.items() if k not in found} | found | ranges

    def with_baseline(self, table: Columns) -> Columns:
        middle = (table["first"] + table["stop"] - 1) // 2
        return table | {"baseline": self.cutoffs.baseline.nearest(middle, table["mean"]).round(6)}

    def segments(self, sure: Columns) -> Columns:
        rules = self.cutoffs.rules
        tolerance = Tolerance(rules.segment_penalty, rules.segment_step)
        simplified = partial(simplify, *median_levels(self.draws), self.draws.noise, tolerance)
        return self.with_baseline(covering_segments(simplified, self.summarised, sure, self.track))


def call_sample(
    sample: Sample,
    draws: dict[str, LevelDraws],
    precisions: dict[str, np.ndarray],
    settings: Settings,
) -> SampleTables:
    """Give the sample's tables, among them ``pieces``: its probes, where every draw is constant.

    Raises:
        FloatingPointError: if the sampler's draws are not finite.
    """
    means = {chrom: mean_levels(draws[chrom]) for chrom in sample.tracks}
    for chrom, pieces in means.items():
        if not np.isfinite(pieces.means).all():
            raise FloatingPointError(f"the fit of chromosome {chrom} is not finite")
    counts = {chrom: draws[chrom].num_draws for chrom in sample.tracks}
    baselines = find_baselines(sample, means, counts, settings.rules)
    regions = _regions_by_chromosome(settings.regions, sample.tracks)
    chromosomes, parts = {}, {}
    for chrom, track in sample.tracks.items():
        cutoffs = Cutoffs(baselines.chromosomes[chrom], baselines.amplification, settings.rules)
        own = _Chromosome(track, draws[chrom].split_at(cutoffs.baseline.inner), cutoffs)
        chromosomes[chrom], parts[chrom] = own, _call(own, precisions[chrom], regions[chrom])

    # Which runs are sure depends on the whole sample, and the segments depend on that.
    runs = [part["runs"] for part in parts.values()]
    sure = _are_sure(concatenate(runs))
    each = np.split(sure, np.cumsum([len(own["first"]) for own in runs])[:-1])
    for (chrom, part), rows in zip(parts.items(), each, strict=True):
        part["segments"] = chromosomes[chrom].segments(
            {k: v[rows] for k, v in part["runs"].items()}
        )
        for name in ("segments", "runs", "genes", "outliers", "diagnostics"):
            count = len(next(iter(part[name].values())))
            part[name] = {"chrom": np.full(count, chrom), **part[name]}
    tables = {name: concatenate([part[name] for part in parts.values()]) for name in part}
    for name in ("segments", "runs", "regions", "genes"):
        kept = {key: v for key, v in tables[name].items() if key not in ("first", "stop")}
        tables[name] = kept | _q_values(kept)
    ignored = sum(int(np.sum(own == 0)) for own in precisions.values())
    tables["sample"] = _describe(tables, baselines, next(iter(draws.values())), ignored)
    return tables


def _call(own: _Chromosome, precision: np.ndarray, regions: Columns) -> SampleTables:
    track, draws, cutoffs = own
    pieces, baseline = summarise_pieces(draws, cutoffs), cutoffs.baseline.level
    first, stop = overlapping(track.start, track.end, regions["start"], regions["end"])
    # A lone probe was given little precision because it lies far out, which must not hide it.
    noise = draws.noise / np.sqrt(np.maximum(precision, 1e-6) if draws.length > 1 else 1)
    return {
        "pieces": pieces,
        "runs": own.summarised(find_runs(pieces, track)),
        "regions": own.summarised({"region": regions["region"], "first": first, "stop": stop}),
        "genes": own.with_baseline(own.summarised(gene_ranges(track))),
        "outliers": find_outliers(track, pieces, noise, not math.isnan(baseline)),
        "diagnostics": diagnose(draws, pieces, baseline),
    }


def _are_sure(runs: Columns) -> np.ndarray:
    probability = np.maximum(runs["p_loss"], runs["p_gain"])
    return (_q_values(runs)["q_value"] <= _SURE_Q) | (probability >= _SURE_PROBABILITY)


def _q_values(table: Columns) -> Columns:
    return {
        "q_value": q_values(np.maximum(table["p_loss"], table["p_gain"])).round(6),
        "q_amplification": q_values(table["p_amplification"]).round(6),
    }


def _regions_by_chromosome(regions: Regions, chromosomes: dict[str, Track]) -> dict[str, Columns]:
    """Give each region to the chromosome of its name, or failing that of another spelling."""
    names, codes = np.unique(regions.chrom, return_inverse=True)
    kinds = sex_chromosomes(chromosomes)
    spellings = {plain_name(chrom): chrom for chrom in chromosomes}
    spellings |= {kind: chrom for chrom, kind in kinds.items()}
    owned: dict[str | None, list[int]] = {chrom: [] for chrom in chromosomes}
    for code, name in enumerate(names.tolist()):
        other = spellings.get(plain_name(name), spellings.get(BY_NUMBER.get(plain_name(name), "")))
        owned.setdefault(name if name in owned else other, []).append(code)
    rows = {chrom: np.flatnonzero(np.isin(codes, owned[chrom])) for chrom in chromosomes}
    return {
        chrom: {"region": row, "start": regions.start[row], "end": regions.end[row]}
        for chrom, row in rows.items()
    }


def _describe(
    tables: SampleTables, baselines: Baselines, draws: LevelDraws, ignored: int
) -> Columns:
    pieces, diagnostics, neutral = tables["pieces"], tables["diagnostics"], baselines.levels.neutral
    x, y = baselines.levels.medians()
    waves = (np.median(draws.traces.get(name, math.nan)) for name in ("wave_height", "wave_length"))
    return one_row(
        num_probes=int(pieces["size"].sum()),
        num_segments=len(tables["segments"]["start"]),
        altered=round(float(np.average(pieces["call"] != NEUTRAL, weights=pieces["size"])), 6),
        neutral_level=neutral,
        amplification_level=round(neutral + baselines.amplification, 6),
        x_offset=round(x, 6),
        sex=baselines.sexes.sample,
        reference_sex=baselines.sexes.reference,
        sex_guessed=baselines.sexes.guessed,
        y_offset=round(y, 6),
        x_normal_offset=round(baselines.x_offset, 6),
        x_doubt=round(baselines.x_doubt, 3),
        noise=round(
            float(np.median(np.repeat(diagnostics["noise"], diagnostics["num_probes"]))), 6
        ),
        wave_height=round(float(next(waves)), 6),
        wave_length=round(float(next(waves)), 1),
        num_ignored=ignored,
    )
