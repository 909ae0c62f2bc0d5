"""Turn the draws of one sample into its tables."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.absolute.allelic import fit_alleles
from numpyro_betagos.copynumber.absolute.states import PairPosterior
from numpyro_betagos.copynumber.alleles.marks import find_marks
from numpyro_betagos.copynumber.alleles.sex import is_female
from numpyro_betagos.copynumber.calling.baselines import find_baselines, measure_levels
from numpyro_betagos.copynumber.calling.call_runs import (
    SURE_PROBABILITY,
    altered_parts,
    covering_segments,
    find_runs,
)
from numpyro_betagos.copynumber.calling.cutoffs import Cutoffs, Distances
from numpyro_betagos.copynumber.calling.description import describe_sample
from numpyro_betagos.copynumber.calling.diagnostics import diagnose, find_outliers, one_row
from numpyro_betagos.copynumber.calling.genes import gene_ranges
from numpyro_betagos.copynumber.calling.inputs import Sample, Settings, Track
from numpyro_betagos.copynumber.calling.ladder import find_ladder
from numpyro_betagos.copynumber.calling.lone_exons import with_lone_exons
from numpyro_betagos.copynumber.calling.point_segments import (
    DEFAULT_TOLERANCE,
    NoiseScales,
    Tolerance,
    median_levels,
    simplify,
)
from numpyro_betagos.copynumber.calling.probe_positions import overlapping
from numpyro_betagos.copynumber.calling.regions import regions_by_chromosome
from numpyro_betagos.copynumber.calling.rough_segments import rough_segments
from numpyro_betagos.copynumber.calling.rules import GAIN, LOSS, NEUTRAL, q_values
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import (
    Columns,
    SampleTables,
    concatenate,
    mean_levels,
    summarise_intervals,
    summarise_pieces,
)
from numpyro_betagos.copynumber.sampling.draws import LevelDraws

_SURE_Q = 0.05
_SURELY_NEUTRAL = 0.99


class _Chromosome(NamedTuple):
    track: Track
    draws: LevelDraws
    cutoffs: Cutoffs
    states: PairPosterior | None

    def summarised(self, ranges: Columns) -> Columns:
        """Add the summaries. A column that the ranges have already is kept."""
        found = summarise_intervals(self.draws, ranges["first"], ranges["stop"], self.cutoffs)
        return {k: v for k, v in ranges.items() if k not in found} | found | ranges

    def with_baseline(self, table: Columns) -> Columns:
        middle = (table["first"] + table["stop"] - 1) // 2
        return table | {"baseline": self.cutoffs.baseline.nearest(middle, table["mean"]).round(6)}

    def with_pairs(self, table: Columns, first: np.ndarray, stop: np.ndarray) -> Columns:
        by_call = self.cutoffs.rules.follow_the_ladder
        return table | self.states.of_ranges(table, first, stop, by_call) if self.states else table

    def segments(self, sure: Columns) -> Columns:
        rules = self.cutoffs.rules
        least = min(DEFAULT_TOLERANCE.least, self.cutoffs.ends.gain)
        tolerance = Tolerance(rules.segment_penalty, rules.segment_step, least)
        simplified = partial(
            simplify, *median_levels(self.draws), NoiseScales.of(self.draws), tolerance
        )
        walls = self.states.walls() if self.states else np.array([0, self.draws.length])
        found = covering_segments(simplified, self.summarised, sure, self.track, walls)
        return self.with_pairs(self.with_baseline(found), found["first"], found["stop"])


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
    rules, kinds = settings.rules, sex_chromosomes(sample.tracks)
    marks = find_marks(sample.tracks)
    rough = {
        c: rough_segments(t, draws[c], precisions[c], marks.get(c))
        for c, t in sample.tracks.items()
    }
    table = pd.DataFrame(concatenate([_on(chrom, own.segments) for chrom, own in rough.items()]))
    first = measure_levels(sample, means, rules.genome)
    allelic = fit_alleles(sample, table) if marks else None
    ladder = allelic.ladder if allelic else find_ladder(sample, table, first.neutral)
    sex = sample.sex or ("female" if is_female(sample.tracks, first.medians()[1]) else None)
    sample = sample._replace(neutral=ladder.neutral, sex=sex)
    sizes, levels = measure_levels(sample, means, rules.genome).autosomes
    one, two = (Distances(*ladder.distances(n)).overruled(rules, levels, sizes) for n in (1, 2))
    counts = {chrom: draws[chrom].num_draws for chrom in sample.tracks}
    baselines = find_baselines(sample, means, counts, rules, two.gain)
    genes = {chrom: gene_ranges(track) for chrom, track in sample.tracks.items()}
    if settings.model.df != math.inf:
        draws = with_lone_exons(sample, draws, means, precisions, genes)
    regions = regions_by_chromosome(settings.regions, sample.tracks)
    chromosomes, parts = {}, {}
    for chrom, track in sample.tracks.items():
        baseline, (_, in_broad, excess) = baselines.chromosomes[chrom], rough[chrom]
        germline = 1 if chrom in kinds and baselines.sexes.sample == "male" else 2
        excess = excess * (rules.amplification_sd is None)  # The paper's rule judges each probe.
        states = allelic.states(chrom, baseline, germline) if allelic else None
        shifts = states.shifts(means[chrom], counts[chrom]) if states else None
        cutoffs = Cutoffs(
            baseline, one if germline == 1 else two, two, in_broad, excess, rules, shifts
        )
        split = draws[chrom].split_at([*baseline.inner, *(shifts.edges if shifts else ())])
        own = _Chromosome(track, split, cutoffs, states)
        chromosomes[chrom] = own
        parts[chrom] = _call(own, precisions[chrom], regions[chrom], genes[chrom])

    # Which runs are sure depends on the whole sample, and the segments depend on that.
    runs = [part["runs"] for part in parts.values()]
    sure = _are_sure(concatenate(runs))
    each = np.split(sure, np.cumsum([len(own["first"]) for own in runs])[:-1])
    for (chrom, part), rows in zip(parts.items(), each, strict=True):
        part["segments"] = chromosomes[chrom].segments(_rows(part["runs"], rows))
        part["runs"] = _rows(part["runs"], part["runs"]["call"] != NEUTRAL)
        for name in ("segments", "runs", "genes", "outliers", "diagnostics"):
            part[name] = _on(chrom, part[name])
    tables = {name: concatenate([part[name] for part in parts.values()]) for name in part}
    for name in ("segments", "runs", "regions", "genes"):
        kept = {key: v for key, v in tables[name].items() if key not in ("first", "stop")}
        tables[name] = kept | _q_values(kept)
    ignored = sum(int(np.sum(own == 0)) for own in precisions.values())
    tables["sample"] = describe_sample(tables, baselines, two, next(iter(draws.values())), ignored)
    tables |= allelic.describe(rules.credible_mass, sample.purity is not None) if allelic else {}
    return tables | {"ladder": one_row(**ladder._asdict(), threshold=round(two.gain, 6))}


def _on(chrom: str, table: Columns) -> Columns:
    return {"chrom": np.full(len(next(iter(table.values()))), chrom), **table}


def _rows(table: Columns, chosen: np.ndarray) -> Columns:
    return {name: column[chosen] for name, column in table.items()}


def _counted(ranges: Columns, marks: Columns) -> Columns:
    """Add the number of probes with each mark in each range."""
    sums = {name: np.append(0, np.cumsum(mark)) for name, mark in marks.items()}
    return ranges | {name: x[ranges["stop"]] - x[ranges["first"]] for name, x in sums.items()}


def _call(
    own: _Chromosome, precision: np.ndarray, regions: Columns, genes: Columns
) -> SampleTables:
    track, draws, cutoffs, _ = own
    pieces, baseline = summarise_pieces(draws, cutoffs), cutoffs.baseline.level
    first, stop = overlapping(track.start, track.end, regions["start"], regions["end"])
    ranges = {"region": regions["region"], "first": first, "stop": stop}
    runs, call = own.summarised(find_runs(pieces, track)), pieces["call"].repeat(pieces["size"])
    called = _rows(runs, runs["call"] != NEUTRAL)
    marks = {"num_lost": call == LOSS, "num_gained": call >= GAIN}
    genes = own.with_baseline(altered_parts(genes, own.summarised, called, track))
    genes = own.with_pairs(genes, genes.pop("part_first"), genes.pop("part_stop"))
    # A lone probe was given little precision because it lies far out, which must not hide it.
    noise = draws.noise / np.sqrt(np.maximum(precision, 1e-6) if draws.length > 1 else 1)
    return {
        "pieces": pieces,
        "runs": runs,
        "regions": _counted(own.summarised(ranges), marks),
        "genes": _counted(genes, marks | {"num_empty": track.empty}),
        "outliers": find_outliers(track, pieces, noise, not math.isnan(baseline)),
        "diagnostics": diagnose(draws, pieces, baseline),
    }


def _are_sure(runs: Columns) -> np.ndarray:
    is_called = runs["call"] != NEUTRAL
    probability = np.maximum(runs["p_loss"], runs["p_gain"]) * is_called
    altered = (q_values(probability).round(6) <= _SURE_Q) | (probability >= SURE_PROBABILITY)
    return np.where(is_called, altered, 1 - runs["p_loss"] - runs["p_gain"] >= _SURELY_NEUTRAL)


def _q_values(table: Columns) -> Columns:
    return {
        "q_value": q_values(np.maximum(table["p_loss"], table["p_gain"])).round(6),
        "q_amplification": q_values(table["p_amplification"]).round(6),
    }
