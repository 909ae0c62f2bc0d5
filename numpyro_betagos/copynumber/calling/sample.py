"""Turn the draws of one sample into its tables."""

from typing import Any

import numpy as np

from numpyro_betagos.copynumber.calling.baselines import Baselines, find_baselines
from numpyro_betagos.copynumber.calling.coordinates import (
    overlapping,
    run_edges,
    spans,
    untie_edges,
)
from numpyro_betagos.copynumber.calling.inputs import Regions, Sample, Settings, Track
from numpyro_betagos.copynumber.calling.rules import (
    NEUTRAL,
    CallRules,
    Cutoffs,
    chromosome_cutoffs,
    q_values,
)
from numpyro_betagos.copynumber.calling.sex import plain_name, sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import (
    Columns,
    concatenate,
    mean_levels,
    summarise_intervals,
    summarise_pieces,
)
from numpyro_betagos.copynumber.draws import LevelDraws
from numpyro_betagos.copynumber.segments import Tolerance, segment_edges
from numpyro_betagos.posterior.diagnostics import ess, rhat

# Plain arrays by table and column: cheap to send between machines, and stored exactly.
SampleTables = dict[str, Columns]


def call_sample(sample: Sample, draws: dict[str, LevelDraws], settings: Settings) -> SampleTables:
    """Give the tables ``pieces``, ``segments``, ``runs``, ``regions``, ``diagnostics``, ``sample``.

    Raises:
        FloatingPointError: if the sampler's draws are not finite.
    """
    means = {chrom: mean_levels(draws[chrom]) for chrom in sample.tracks}
    for chrom, pieces in means.items():
        if not np.isfinite(pieces.means).all():
            raise FloatingPointError(f"the fit of chromosome {chrom} is not finite")
    baselines = find_baselines(sample, means, settings.rules)
    regions = _regions_by_chromosome(settings.regions, list(sample.tracks))
    parts = []
    for chrom, track in sample.tracks.items():
        baseline = baselines.chromosomes[chrom]
        cutoffs = chromosome_cutoffs(baseline, baselines.amplification, settings.rules)
        part = _call_chromosome(track, draws[chrom], cutoffs, regions[chrom], settings.rules)
        part["diagnostics"] = _diagnose(draws[chrom], part["pieces"], baseline)
        for name in ("segments", "runs", "diagnostics"):
            part[name] = {"chrom": np.full(len(part[name]["num_probes"]), chrom), **part[name]}
        parts.append(part)
    tables = {name: concatenate([part[name] for part in parts]) for name in parts[0]}
    for name in ("segments", "runs", "regions"):
        table = tables[name]
        table["q_value"] = q_values(np.maximum(table["p_loss"], table["p_gain"])).round(6)
        table["q_amplification"] = q_values(table["p_amplification"]).round(6)
    tables["sample"] = _describe(tables, baselines)
    return tables


def _call_chromosome(
    track: Track, draws: LevelDraws, cutoffs: Cutoffs, regions: Columns, rules: CallRules
) -> SampleTables:
    pieces = summarise_pieces(draws, cutoffs, rules)
    noise = float(np.mean(draws.traces["tau"]))
    edges = segment_edges(draws, noise, Tolerance(rules.segment_penalty, rules.segment_step))
    segments = _ranges(untie_edges(edges, track.start), track)
    calls = np.repeat(pieces["call"], pieces["size"])
    runs = _ranges(run_edges(calls), track)
    runs = {name: column[calls[runs["first"]] != NEUTRAL] for name, column in runs.items()}
    run_calls = calls[runs["first"]]
    first, stop = overlapping(track.start, track.end, regions["start"], regions["end"])
    chosen = {"region": regions["region"], "first": first, "stop": stop}
    tables = {"segments": segments, "runs": runs, "regions": chosen}

    # One pass over the draws serves all three.
    first, stop = (
        np.concatenate([t.pop(key) for t in tables.values()]) for key in ("first", "stop")
    )
    splits = np.cumsum([len(segments["start"]), len(runs["start"])])
    for name, column in summarise_intervals(draws, first, stop, cutoffs, rules).items():
        for table, share in zip(tables.values(), np.split(column, splits), strict=True):
            table[name] = share
    runs["call"] = run_calls
    return {"pieces": pieces, **tables}


def _ranges(edges: np.ndarray, track: Track) -> Columns:
    start, end = spans(edges, track.start, track.end)
    return {"start": start, "end": end, "first": edges[:-1], "stop": edges[1:]}


def _regions_by_chromosome(regions: Regions, chromosomes: list[str]) -> dict[str, Columns]:
    """Give each region to the chromosome of its name, or failing that of another spelling."""
    names, codes = np.unique(regions.chrom, return_inverse=True)
    kinds = sex_chromosomes(chromosomes)
    spellings = {plain_name(chrom): chrom for chrom in chromosomes}
    spellings |= {kind: chrom for chrom, kind in kinds.items()}
    region_kinds = sex_chromosomes(names.tolist())
    owned: dict[str | None, list[int]] = {chrom: [] for chrom in chromosomes}
    for code, name in enumerate(names.tolist()):
        other = spellings.get(plain_name(name), spellings.get(region_kinds.get(name, "")))
        owned.setdefault(name if name in owned else other, []).append(code)
    rows = {chrom: np.flatnonzero(np.isin(codes, owned[chrom])) for chrom in chromosomes}
    return {
        chrom: {"region": row, "start": regions.start[row], "end": regions.end[row]}
        for chrom, row in rows.items()
    }


def _diagnose(draws: LevelDraws, pieces: Columns, baseline: float) -> Columns:
    traces = draws.traces
    return _one_row(
        num_probes=draws.length,
        baseline=round(baseline, 6),
        noise=round(float(np.mean(traces["tau"])), 6),
        num_clusters=round(float(np.mean(traces["num_clusters"])), 2),
        rhat_noise=round(float(rhat(traces["tau"])), 3),
        ess_noise=round(float(ess(traces["tau"])), 1),
        rhat_log_density=round(float(rhat(traces["log_density"])), 3),
        ess_log_density=round(float(ess(traces["log_density"])), 1),
        disputed=round(float(np.average(pieces.pop("disputed"), weights=pieces["size"])), 6),
    )


def _describe(tables: SampleTables, baselines: Baselines) -> Columns:
    pieces = tables["pieces"]
    altered = np.average(pieces["call"] != NEUTRAL, weights=pieces["size"])
    return _one_row(
        num_probes=int(pieces["size"].sum()),
        num_segments=len(tables["segments"]["start"]),
        altered=round(float(altered), 6),
        neutral_level=baselines.neutral,
        amplification_level=round(baselines.neutral + baselines.amplification, 6),
        x_offset=round(baselines.x_offset, 6),
        sex=baselines.sexes.sample,
        reference_sex=baselines.sexes.reference,
        sex_guessed=baselines.sexes.guessed,
    )


def _one_row(**values: Any) -> Columns:
    return {name: np.array([value]) for name, value in values.items()}
