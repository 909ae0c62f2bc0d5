"""The printed summary of a posterior."""

import numpy as np
import pandas as pd

from numpyro_betagos.posterior.diagnostics import ess, rhat
from numpyro_betagos.posterior.summaries.draws import Summaries
from numpyro_betagos.posterior.summaries.tables import tails

_MAX_CLUSTERS_SHOWN = 12


def summarise(posterior: Summaries, problems: list[str], prob: float) -> str:
    """Describe the run, its scalar traces, the point partition and any problems."""
    clusters = posterior.clusters(prob=prob)
    chains, draws = posterior.traces["num_clusters"].shape
    missing = 0 if posterior.y is None else np.count_nonzero(np.isnan(posterior.y))
    shown = clusters.nlargest(_MAX_CLUSTERS_SHOWN, "size").sort_index()
    lines = [
        f"Beta-GOS posterior: {count_of(len(posterior.index), 'observation')}"
        + (f" ({missing:,} missing)" if missing else "")
        + f", {count_of(chains, 'chain')} of {count_of(draws, 'draw')}",
        "",
        trace_table(posterior.traces, prob),
        "",
        f"Point partition: {count_of(len(clusters), 'cluster')} in "
        f"{count_of(clusters['segments'].sum(), 'segment')}"
        + (f"; the {len(shown)} largest" if len(shown) < len(clusters) else ""),
        _cluster_table(shown),
        "",
        f"Intervals from lower to upper hold {100 * prob:g}% of the posterior.",
        *(f"Warning: {problem}" for problem in problems),
    ]
    return "\n".join(lines)


def trace_table(traces: dict[str, np.ndarray], prob: float) -> str:
    rows = {}
    for name, trace in traces.items():
        values = np.where(np.isfinite(trace), trace, np.nan).astype(float)
        bounds = np.quantile(values, tails(prob))
        estimates = _numbers([values.mean(), values.std(), *bounds], values.std())
        rows[name] = [*estimates, f"{ess(trace):.0f}", f"{rhat(trace):.2f}"]
    columns = ["mean", "sd", "lower", "upper", "ess", "r_hat"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).to_string()


def _cluster_table(clusters: pd.DataFrame) -> str:
    shown = with_labels_as_text(clusters.reset_index(), ["start", "end"])
    for column in clusters.columns:
        kind, _, component = column.partition("_")
        if kind in ("level", "sd", "lower", "upper"):
            spread = clusters[f"sd_{component}" if component else "sd"].min()
            shown[column] = _numbers(list(clusters[column]), spread)
    return shown.to_string(index=False)


def _numbers(values: list[float], spread: float) -> list[str]:
    """Format to two significant digits of `spread`, whatever the size of the values."""
    if not 1e-6 < spread < 1e9:
        return [f"{value:.6g}" for value in values]
    decimals = max(0, 1 - int(np.floor(np.log10(spread))))
    return [f"{value:.{decimals}f}" for value in values]


def label_text(label: object) -> str:
    """Write an index label as people do: a year without decimals, a day without its midnight."""
    if isinstance(label, pd.Timestamp):
        return str(label.tz_localize(None)).removesuffix(" 00:00:00")
    if isinstance(label, float | np.floating):
        return np.format_float_positional(label, 6, fractional=abs(float(label)) >= 1, trim="-")
    return ", ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def with_labels_as_text(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Keep the labels in these columns from being formatted as measurements."""
    return table.assign(**{name: list(map(label_text, table[name].array)) for name in columns})


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
