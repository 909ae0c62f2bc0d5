"""The runs of calls on one chromosome, and segments that agree with them."""

from collections.abc import Callable

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.probe_positions import run_edges, spans, untie_edges
from numpyro_betagos.copynumber.calling.summaries import Columns

SURE_PROBABILITY = 0.75
_VERDICT = ("call", "deep_deletion")
_SEVERITY = np.array([2, 4, 0, 0, 1, 1, 3, 3])  # by code: gain, loss, amplification, deep deletion


def between(edges: np.ndarray, track: Track) -> Columns:
    """The place, the first probe and one past the last of the ranges between some edges."""
    start, end = spans(edges, track.start, track.end)
    return {"start": start, "end": end, "first": edges[:-1], "stop": edges[1:]}


def find_runs(pieces: Columns, track: Track) -> Columns:
    """The ranges of consecutive probes with one verdict, and that verdict.

    Probes that share a start cannot be parted by an interval, so the middle one speaks for all.
    """
    ties = run_edges(track.start)
    speaker = np.repeat((ties[:-1] + ties[1:]) // 2, np.diff(ties))
    piece = np.repeat(np.arange(len(pieces["size"])), pieces["size"])[speaker]
    edges = run_edges(_codes(pieces)[piece])
    return between(edges, track) | {name: pieces[name][piece[edges[:-1]]] for name in _VERDICT}


def covering_segments(
    simplify: Callable[[np.ndarray], np.ndarray],
    summarise: Callable[[Columns], Columns],
    sure: Columns,
    track: Track,
    walls: np.ndarray,
) -> Columns:
    """Segments that are as simple as they can be, while each sure run lies in some of its verdict.

    Args:
        simplify: Gives the edges of segments, from the edges that must be among them.
        summarise: Adds summaries and verdicts to ranges.
        sure: The runs that must be covered.
        track: The probes.
        walls: Edges that the segments must have, from zero to the number of probes.
    """
    walls, wanted = untie_edges(walls, track.start), _codes(sure)
    while True:
        edges = untie_edges(simplify(walls), track.start)
        segments = summarise(between(edges, track))
        # A segment within a run has the run's verdict, which each of its probes has.
        run = np.searchsorted(sure["first"], edges[:-1], "right") - 1
        within = edges[1:] <= np.append(sure["stop"], 0)[run]
        for name in _VERDICT:
            segments[name][within] = sure[name][run[within]]
        first = np.searchsorted(edges, sure["first"], "right") - 1
        last = np.searchsorted(edges, sure["stop"]) - 1
        codes = _codes(segments)
        changes = np.cumsum(np.append(False, codes[1:] != codes[:-1]))
        missed = (codes[first] != wanted) | (changes[first] != changes[last])
        if not missed.any():
            return segments
        walls = np.union1d(walls, [sure["first"][missed], sure["stop"][missed]])


def altered_parts(
    ranges: Columns, summarise: Callable[[Columns], Columns], runs: Columns, track: Track
) -> Columns:
    """Summarise each range by its most severely altered part, or whole if it has none.

    A part is a whole run of calls, or a sure overlap with one: a run's uncertain edge does not
    count against the gene next door. Of equally severe parts the longest is taken.
    """
    low = np.searchsorted(runs["stop"], ranges["first"], "right")
    counts = np.searchsorted(runs["first"], ranges["stop"]) - low
    whole = np.arange(len(low))
    owner = whole.repeat(counts)
    run = np.arange(len(owner)) + (low - np.cumsum(counts) + counts)[owner]
    first = np.append(ranges["first"], np.maximum(ranges["first"][owner], runs["first"][run]))
    stop = np.append(ranges["stop"], np.minimum(ranges["stop"][owner], runs["stop"][run]))
    parts, owner = summarise({"first": first, "stop": stop}), np.append(whole, owner)
    is_part = np.arange(len(owner)) >= len(whole)
    counted = ~is_part | (stop - first == np.append(0 * whole, runs["num_probes"][run]))
    counted |= np.maximum(parts["p_loss"], parts["p_gain"]) >= SURE_PROBABILITY
    order = np.lexsort([stop - first, is_part, _SEVERITY[_codes(parts)], counted, owner])
    best = order[np.cumsum(counts + 1) - 1]
    place = {"part_start": track.start[first[best]], "part_end": track.end[stop[best] - 1]}
    place |= {"part_first": first[best], "part_stop": stop[best]}
    found = {name: column[best] for name, column in parts.items() if name not in ranges}
    return ranges | found | place | {"num_probes": ranges["stop"] - ranges["first"]}


def _codes(table: Columns) -> np.ndarray:
    return 2 * table["call"] + table["deep_deletion"]
