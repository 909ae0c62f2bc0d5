"""What ``segment`` chose and found, in plain words."""

import textwrap
from collections.abc import Callable

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.summaries.report import count_of, trace_table, with_labels_as_text
from numpyro_betagos.segmenting.record import SegmentRecord

_MOST_SHOWN = 12
_NOTABLE_CORRELATION, _HEAVY_TAILS = 0.2, 0.08


def summarise(
    record: SegmentRecord,
    changes: pd.DataFrame,
    regimes: int,
    traces: dict[str, np.ndarray],
    problems: list[str],
    prob: float,
) -> str:
    """Describe the data, the model, the changes, the diagnostics and any problems."""
    series, (chains, draws) = record.series, traces["num_changes"].shape
    missing = np.isnan(series.y).sum()
    shown = changes.nlargest(_MOST_SHOWN, "probability").sort_index()
    sizes = list(changes.columns[5 : 5 + min(len(series.components or [0]), 3)])
    if series.components is None:
        sizes += ["slope_change"] * record.settings["slopes"]
        sizes += ["spread_ratio"] * record.settings["own_spread"]
    labels = ["start", "earliest", "latest"]
    table = with_labels_as_text(shown, labels)[[*labels, "probability", *sizes]].to_string(
        index=False, formatters={"probability": "{:.2f}".format}, float_format=_rounded
    )
    lines = [
        f"Segmentation of {count_of(len(series.y), 'observation')} ({series.kind}"
        + (f" in {count_of(len(series.columns), 'column')}" if series.columns else "")
        + (f", {missing:,} missing" if missing else "")
        + f"): {count_of(len(changes), 'change')}, {count_of(regimes, 'regime')}",
        *(["", table] if len(changes) else []),
        *([f"These are the {len(shown)} surest changes."] if len(shown) < len(changes) else []),
        "",
        "The model:",
        *(textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in describe(record)),
        "",
        f"{count_of(chains, 'chain')} of {count_of(draws, 'draw')}:",
        trace_table(traces, prob),
        "",
        f"Intervals hold {100 * prob:g}% of the posterior.",
        *(f"Warning: {problem}" for problem in problems),
    ]
    return "\n".join(lines)


def describe(record: SegmentRecord) -> list[str]:
    """Return a sentence for each choice, with the argument that sets it."""
    settings, traces, scales = record.settings, record.traces, record.scales
    length = len(record.series.index) / (np.median(traces["num_changes"]) + 1)
    said = {"run_length": f"Segments last about {count_of(round(length), 'observation')}"}
    if settings["run_length"]:
        said["run_length"] += f", and {settings['run_length']:g} were expected"
    returns = np.mean(traces["num_changes"] >= traces["num_clusters"])
    said["recurrence"] = (
        f"Regimes may come back, and the probability that one does is {returns:.2f}"
        if settings["recurrence"]
        else "Each segment is a regime of its own"
    )
    if record.series.kind == "values":
        said["slopes"] = "Each segment has a slope" if settings["slopes"] else "Segments are flat"
        said["own_spread"] = (
            "Each segment has a spread of its own"
            if settings["own_spread"]
            else f"All segments share one spread, of {_each(record, traces['noise'])}"
        )
        is_weak = np.median(traces["correlation"], (0, 1)).max() < _NOTABLE_CORRELATION
        said["correlation"] = (
            f"The noise is {'close to independent' if is_weak else 'correlated'}: neighbours have "
            f"a correlation of {_each(record, traces['correlation'], '{:.2f}'.format)}"
        )
    elif record.series.kind != "categories":
        law = "Poisson" if record.series.kind == "counts" else "binomial"
        times = _each(record, scales.dispersion[None, None])
        said["dispersion"] = (
            f"The variance is that of {law} counts"
            if scales.dispersion.max() == 1
            else f"The variance is that of {law} counts, times {times}"
        )
    if record.series.kind != "categories":
        found = count_of(scales.is_outlier.sum(), "value")
        said["outliers"] = f"Outliers are set aside: {found}"
        if np.median(traces.get("wide_share", 0)) > _HEAVY_TAILS:
            said["outliers"] += ". The noise has heavy tails, and the spread is that of its core"
        if not settings["outliers"]:
            said["outliers"] = "No value is taken for an outlier"
    if settings["period"]:
        pattern = "A pattern" if scales.season.any() else "No pattern was found"
        said["period"] = f"{pattern} that repeats every {settings['period']:g} observations"
        said["period"] += " is allowed for" * bool(scales.season.any())
    given = set(settings["given"]) - ({"outliers"} if settings["outliers"] else set())
    remarks = dict.fromkeys(given, ", as given")
    for name in settings["close_calls"]:
        remarks[name] = f"; a close call, so try {name}={not settings[name]} too"
    return [f"{text} ({name}{remarks.get(name, '')})." for name, text in said.items()]


def _rounded(value: float) -> str:
    """Three significant digits, but 1234 and not 1.23e+03."""
    return f"{value:.0f}" if 999 < abs(value) < 1e9 else f"{value:.3g}"


def _each(record: SegmentRecord, trace: np.ndarray, form: Callable[[float], str] = _rounded) -> str:
    """Write the median of each column."""
    values = [form(value) for value in np.median(trace, (0, 1))]
    if record.series.columns is None:
        return values[0]
    return ", ".join(
        f"{x} in {name}" for x, name in zip(values, record.series.columns, strict=True)
    )
