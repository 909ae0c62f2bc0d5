"""The printed summary of several series."""

from collections.abc import Sequence

import pandas as pd

from numpyro_betagos.posterior.summaries.report import count_of, label_text
from numpyro_betagos.segmenting.result import Segmentation

_MOST_SERIES, _MOST_PROBLEMS, _MOST_REGIMES = 30, 5, 8


def describe(
    title: str,
    names: pd.Index,
    results: Sequence[Segmentation],
    problems: list[str],
    shares_regimes: bool,
    prob: float,
) -> str:
    """Give the title, the first problems, and a line for each of the first series."""
    shown = results[:_MOST_SERIES]
    table = pd.DataFrame([_line(result, shares_regimes, prob) for result in shown]).fillna("")
    label = ", ".join(str(name or "series") for name in names.names)
    table.insert(0, label, list(map(label_text, names[: len(shown)])), allow_duplicates=True)
    unsaid = len(problems) - _MOST_PROBLEMS
    lines = [
        title,
        *(f"Warning: {problem}" for problem in problems[:_MOST_PROBLEMS]),
        *[f"problems() lists {count_of(unsaid, 'more warning')}."] * (unsaid > 0),
        "",
        table.to_string(index=False),
        *[f"These are the first {len(shown)} series."] * (len(shown) < len(results)),
        "",
        f"The latest change has its {100 * prob:g}% interval. Each series has its own summary.",
    ]
    return "\n".join(lines)


def _line(result: Segmentation, shares_regimes: bool, prob: float) -> dict[str, object]:
    changes, regimes = result.change_table(prob=prob), result.segments()["regime"].unique()
    visited = " ".join(map(str, sorted(regimes)[:_MOST_REGIMES]))
    line: dict[str, object] = {"observations": len(result.index), "changes": len(changes)}
    if shares_regimes:
        line["visits regimes"] = visited + " ..." * (len(regimes) > _MOST_REGIMES)
    else:
        line["regimes"] = len(regimes)
    if len(changes):
        at, first, last = (label_text(changes[x].iloc[-1]) for x in ("start", "earliest", "latest"))
        line["latest change"] = at if first == last else f"{at} ({first} to {last})"
        line["probability"] = f"{changes['probability'].iloc[-1]:.2f}"
    return line
