"""Bring measurements to the log2 scale, and notice those that are plainly on another."""

import re

import numpy as np
import pandas as pd

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import Table

SCALES = ("log2", "log10", "ratio", "copy-number", "depth")
# A ratio of zero is the best evidence of a deletion, so it is kept, at CNVkit's value for it.
LOG2_OF_ZERO = -20.0
_QDNASEQ_ZERO = -1022.0  # It adds the least positive double before it takes the logarithm.
_MISSING_RATIO = -1.0  # Control-FREEC's code
_SAYS_LOG2 = re.compile(r".*(log2|l2r|lrr|logrratio).*|.*logr")
_NAMED_SCALES = {"ratio": "ratio", "copyratio": "ratio", "copynumber": "copy-number"}
_WORDS = {
    "log2": "log2 ratios",
    "log10": "log10 ratios",
    "ratio": "ratios",
    "copy-number": "copy numbers",
    "depth": "read depths, relative to their median and with no correction for GC content",
}
_LEAST_VALUES = 10


def check_scale_name(scale: str | None) -> str | None:
    """The scale in its standard spelling."""
    if scale is None:
        return None
    name = str(scale).lower().replace("_", "-").replace(" ", "-")
    if name not in SCALES:
        raise ValueError(f"The scale must be one of {', '.join(SCALES)}, not {scale!r}.")
    return name


def assume_scale(table: Table, columns: list[int], of_format: str | None) -> str:
    """Choose a scale for the user who gave none, and say so unless the columns' names do."""
    names = [simplify(table.names[k]) for k in columns]
    scale = of_format or "log2"
    if not of_format and names and all(name.startswith("log10") for name in names):
        scale = "log10"
    elif not of_format and len(names) == 1 and names[0] in _NAMED_SCALES:
        scale = _NAMED_SCALES[names[0]] if _is_positive(table.numbers(columns[0])) else "log2"
    is_file = not isinstance(table.rows, pd.Index)  # A caller's own table is log2 by contract.
    if scale != "log2" or (is_file and not of_format and not all(map(_SAYS_LOG2.fullmatch, names))):
        table.notes.append(
            f"{table.source}: the values were assumed to be {_WORDS[scale]}. If they are not, "
            "give --scale."
        )
    return scale


def read_log2(table: Table, column: int, scale: str) -> np.ndarray:
    """A column of measurements on the log2 scale. Depths are not yet centred."""
    values, name = table.numbers(column), table.names[column]
    if scale == "log2":
        return _zeros_marked(table, name, values, values == _QDNASEQ_ZERO)
    if scale == "log10":
        with np.errstate(over="ignore"):
            return values * np.log2(10)
    if (coded := _coded_missing(values)).any():
        table.notes.append(
            f"{table.source}: {coded.sum():,} value(s) of {name!r} are -1 and were read as missing."
        )
        values = np.where(coded, np.nan, values)
    finite = np.isfinite(values)
    negative = finite & (values < 0)
    if negative.sum() > 0.05 * finite.sum():  # Background subtraction leaves a few.
        table.refuse(
            negative,
            lambda row: (
                f"{name!r} is {values[row]:g}, one of {negative.sum():,} negative values, so it "
                f"is not on the {scale} scale. Give --scale log2 or --scale log10."
            ),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        log2 = np.log2(values) - (scale == "copy-number")
    return _zeros_marked(table, name, log2, finite & (values <= 0))


def centre_depths(frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Measure the log2 depths in ``rows`` from each sample's median, whichever files hold them."""
    covered = frame["log2"].where(rows & (frame["log2"] != LOG2_OF_ZERO))
    median = covered.groupby(frame["sample"]).transform("median")
    return frame.assign(log2=(covered - median).fillna(frame["log2"]))


def samples_off_scale(frame: pd.DataFrame) -> tuple[dict[str, str], bool]:
    """Say which samples are plainly not log2 ratios, and whether any other plainly is.

    Log2 ratios scatter around zero. Ratios and copy numbers are positive and sit near 1 or 2.
    """
    reasons, cleared = {}, False
    for sample, column in frame.groupby("sample", observed=True, sort=False)["log2"]:
        values = column.to_numpy()
        values = values[np.isfinite(values)].clip(-1e100, 1e100)
        if values.size == 0:
            continue
        median = np.median(values)
        if _is_positive(values) or not -50 < median < 10:
            likely = "ratio" if median < 1.5 else "copy-number" if median < 5 else "depth"
            advice = f"They look like --scale {likely}; or give" if median > 0 else "Give"
            reasons[sample] = (
                f"its values do not look like log2 ratios (median {median:.3g}, "
                f"{np.mean(values < 0):.0%} negative). {advice} --scale log2 to use them as they "
                "are (scale=... in Python)."
            )
        else:
            cleared |= _varies(values) or abs(median) <= 0.7
    return reasons, cleared


def refuse_off_scale(reasons: dict[str, str], cleared: bool, source: str) -> None:
    """Raise an error if no sample could be log2 ratios."""
    if reasons and not cleared:
        sample, reason = next(iter(reasons.items()))
        raise ValueError(f"{source}, sample {sample!r}: {reason}")


def _zeros_marked(table: Table, name: str, log2: np.ndarray, zero: np.ndarray) -> np.ndarray:
    if zero.any():
        table.notes.append(
            f"{table.source}: {zero.sum():,} value(s) of {name!r} stand for no reads and were read "
            f"as log2 = {LOG2_OF_ZERO:g}."
        )
    return np.where(zero, LOG2_OF_ZERO, log2)


def _coded_missing(values: np.ndarray) -> np.ndarray:
    """The values of -1, if no other is negative."""
    coded = values == _MISSING_RATIO
    return coded & (coded.sum() == np.sum(values < 0))


def _is_positive(values: np.ndarray) -> bool:
    values = values[np.isfinite(values) & ~_coded_missing(values)]
    return _varies(values) and bool(np.median(values) > 0.7 and np.mean(values < 0) <= 0.01)


def _varies(values: np.ndarray) -> bool:
    return values.size >= _LEAST_VALUES and bool(values.min() < values.max())
