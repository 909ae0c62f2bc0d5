"""Bring measurements to the log2 scale, and notice those that are plainly on another."""

import re

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.depths import LOG2_OF_ZERO
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import InputTable

_QDNASEQ_ZERO = -1022.0  # It adds the least positive double before it takes the logarithm.
_MISSING_RATIO = -1.0  # Control-FREEC's code
_SAYS_LOG2 = re.compile(r".*(log2|l2r|lrr|logrratio).*|.*logr")
_NAMED_SCALES = {"ratio": "ratio", "copyratio": "ratio", "copynumber": "copy-number"}
UNCORRECTED = " and with no correction for GC content"
SCALES = {
    "log2": "log2 ratios",
    "log10": "log10 ratios",
    "ratio": "ratios",
    "copy-number": "copy numbers",
    "depth": f"read depths, relative to their median{UNCORRECTED}",
}
_LEAST_VALUES = 10
_IN_PYTHON = "(in Python, read_profiles(..., scale=...))"


def assume_scale(table: InputTable, columns: list[int], of_format: str | None) -> str:
    """Choose a scale for the user who gave none, and say so unless the columns' names do."""
    names = [simplify(table.names[k]) for k in columns]
    scale = of_format or "log2"
    if not of_format and names and all(name.startswith("log10") for name in names):
        scale = "log10"
    elif not of_format and len(names) == 1 and names[0] in _NAMED_SCALES:
        scale = _NAMED_SCALES[names[0]] if _is_positive(table.numbers(columns[0])) else "log2"
    is_guess = scale == "log2" and not of_format and not all(map(_SAYS_LOG2.fullmatch, names))
    is_guess &= not isinstance(table.rows, pd.Index)  # A caller's own table is log2 by contract.
    if is_guess and columns and all(_cannot_be_log2(table.numbers(k)) for k in columns):
        raise ValueError(
            f"{table.source}: the values look like counts or allele fractions, not log2 ratios. "
            f"Give ratios, or say what they are with --scale {_IN_PYTHON}. Fractions "
            "that go with a file of ratios are given to --alleles."
        )
    if scale != "log2" or is_guess:
        table.notes.append(
            f"{table.source}: the values were assumed to be {SCALES[scale]}. If they are not, "
            "give --scale."
        )
    return scale


def are_counts(values: np.ndarray, least: float) -> bool:
    """Whether all values are whole, none is negative, and a hundredth or more reach ``least``."""
    values = values[np.isfinite(values)]
    is_whole = values.size > 0 and np.all((values >= 0) & (values == values.round()))
    return bool(is_whole and np.mean(values >= least) >= 0.01)


def read_log2(table: InputTable, column: int, scale: str) -> np.ndarray:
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
                f"are {_IN_PYTHON}."
            )
        else:
            cleared |= _varies(values) or abs(median) <= 0.7
    return reasons, cleared


def refuse_off_scale(reasons: dict[str, str], cleared: bool, source: object) -> None:
    """Raise an error if no sample could be log2 ratios."""
    if reasons and not cleared:
        sample, reason = next(iter(reasons.items()))
        raise ValueError(f"{source}, sample {sample!r}: {reason}")


def _cannot_be_log2(values: np.ndarray) -> bool:
    """Low counts and allele fractions lie too near zero for ``samples_off_scale`` to see."""
    values = values[np.isfinite(values)]
    are_shares = _varies(values) and 0 <= values.min() < 0.05 and 0.95 < values.max() <= 1
    is_bimodal = are_shares and values.std() > 0.3 and len(np.unique(values)) > _LEAST_VALUES
    return bool(is_bimodal or (are_counts(values, 2) and not _is_positive(values)))


def _zeros_marked(table: InputTable, name: str, log2: np.ndarray, zero: np.ndarray) -> np.ndarray:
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
