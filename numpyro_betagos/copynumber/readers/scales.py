"""Bring measurements to the log2 scale, and notice those that are plainly on another."""

import numpy as np
import pandas as pd

from numpyro_betagos.tables.table import Table

SCALES = ("log2", "log10", "ratio", "copy-number")
# A ratio of zero is the best evidence of a deletion, so it is kept, at CNVkit's value for it.
LOG2_OF_ZERO = -20.0
_REMEDY = (
    "Give the scale with --scale ratio, copy-number or log10, or with --scale log2 to use the "
    "values as they are (scale=... in Python)."
)


def check_scale_name(scale: str | None) -> str | None:
    """The scale in its standard spelling."""
    if scale is None:
        return None
    name = str(scale).lower().replace("_", "-").replace(" ", "-")
    if name not in SCALES:
        raise ValueError(f"The scale must be one of {', '.join(SCALES)}, not {scale!r}.")
    return name


def read_log2(table: Table, column: int, scale: str | None) -> np.ndarray:
    """A column of measurements on the log2 scale."""
    values, name = table.numbers(column), table.names[column]
    if scale is None and name.lower().startswith("log10"):
        table.notes.append(f"{table.source}: converted {name!r} from log10 to log2.")
        scale = "log10"
    if scale in (None, "log2"):
        return values
    if scale == "log10":
        with np.errstate(over="ignore"):
            return values * np.log2(10)
    finite = np.isfinite(values)
    negative = finite & (values < 0)
    if negative.sum() > 0.05 * finite.sum():  # Background subtraction leaves a few.
        table.refuse(
            negative,
            lambda row: (
                f"{name!r} is {values[row]:g}, one of {negative.sum():,} negative values, so it "
                f"is not on the {scale} scale. Is it log2 or log10?"
            ),
        )
    if (zero := finite & (values <= 0)).any():
        table.notes.append(
            f"{table.source}: {zero.sum():,} value(s) of {name!r} are zero or less and were read "
            f"as log2 = {LOG2_OF_ZERO:g}."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(zero, LOG2_OF_ZERO, np.log2(values) - (scale == "copy-number"))


def samples_off_scale(frame: pd.DataFrame, source: str) -> dict[str, str]:
    """Say which samples are plainly not log2 ratios, or raise an error if none could be.

    Log2 ratios scatter around zero. Ratios and copy numbers are positive and sit near 1 or 2.
    """
    reasons, cleared = {}, False
    for sample, column in frame.groupby("sample", observed=True, sort=False)["log2"]:
        values = column.to_numpy()
        values = values[np.isfinite(values)].clip(-1e100, 1e100)
        if values.size == 0:
            continue
        median = np.median(values)
        varies = values.size >= 10 and values.min() < values.max()
        if (varies and median > 0.7 and np.mean(values < 0) <= 0.01) or not -50 < median < 10:
            reasons[sample] = (
                f"its values do not look like log2 ratios (median {median:.3g}, "
                f"{np.mean(values < 0):.0%} negative). {_REMEDY}"
            )
        else:
            cleared |= bool(varies or abs(median) <= 0.7)
    if reasons and not cleared:
        sample, reason = next(iter(reasons.items()))
        raise ValueError(f"{source}, sample {sample!r}: {reason}")
    return reasons
