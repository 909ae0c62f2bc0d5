"""From a list, a mapping or a long table to the arguments of ``segment`` for each series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.regression.readings import Kind
from numpyro_betagos.segmenting import long_table
from numpyro_betagos.segmenting.data import checked_series
from numpyro_betagos.segmenting.options import Choices, checked_choices
from numpyro_betagos.segmenting.series import Series

_WIDEST_ROW = 50  # Plain lists of up to so many values are rows, however few they are.
_ARRAYS = list, tuple, pd.Series, pd.DataFrame, pd.Categorical


class Batch(NamedTuple):
    """Several series.

    Attributes:
        names: What they are called. The index's own name is that of the column of ids.
        arguments: For each, ``y`` and what goes beside it, as one would pass a single series.
    """

    names: pd.Index
    arguments: list[dict[str, Any]]


def split(y: object, by: object, share_regimes: bool, **beside: object) -> Batch | None:
    """Return the series in ``y``, or None if it is one series.

    Args:
        y: The argument of ``segment``.
        by: The ids of a long table's rows, or the names of their columns.
        share_regimes: If so, ``y`` must hold several series.
        beside: Exposures, trials and covariates: for each series, or the same for all.

    >>> split([[1, 2], [3, 4], [5, 6]], None, False) is None
    True
    >>> split({"Nile": [1, 2, 3], "Po": [4, 5]}, None, False, trials=9).arguments[1]
    {'y': [4, 5], 'trials': 9}
    """
    if not isinstance(share_regimes, bool | np.bool_):
        raise ValueError(f"share_regimes must be True or False, not {share_regimes!r}.")
    if isinstance(y, pd.Series | pd.DataFrame):
        if (found := long_table.split(y, by, beside)) is not None:
            return Batch(*found)
    elif by is not None:
        raise ValueError(f"by needs y to be a pandas table, not a {type(y).__name__}.")
    elif isinstance(y, Mapping):
        return _batch(pd.Index(list(y)), list(y.values()), beside)
    elif isinstance(y, list | tuple) and _holds_series(y, share_regimes):
        return _batch(pd.RangeIndex(len(y)), y, beside)
    if share_regimes:
        raise ValueError(
            "share_regimes needs several series: a list, a mapping, or a long table with by=. "
            "The columns of one table change together, and have the same regimes anyway."
        )
    return None


def checked(batch: Batch, kind: Kind | None, choices: Choices | None) -> list[Series]:
    """Check each series, and that any ``choices`` suit it. An error names the series."""
    series = []
    for name, own in zip(*batch, strict=True):
        try:
            series.append(checked_series(kind=kind, **own))
            if choices is not None:
                checked_choices(choices, series[-1:])
        except ValueError as error:
            raise ValueError(f"Series {name!r}: {error}") from error
    return series


def _holds_series(items: Sequence[object], is_said: bool) -> bool:
    """A list may also hold the rows of one series, which are many and short."""
    if not items or not all(isinstance(x, _ARRAYS) or np.ndim(x) for x in items):  # type: ignore[arg-type]
        return False
    lengths = set(map(len, items))  # type: ignore[arg-type]
    if is_said or any(isinstance(x, _ARRAYS[2:]) or getattr(x, "ndim", 1) > 1 for x in items):
        return True
    if all(isinstance(x, list | tuple) for x in items):
        return max(lengths) > max(len(items), _WIDEST_ROW)
    return len(lengths) > 1 or max(lengths) > len(items)


def _batch(names: pd.Index, series: Sequence[object], beside: Mapping[str, object]) -> Batch:
    if not series:
        raise ValueError("y holds no series.")
    columns = {role: _for_each(role, given, names) for role, given in beside.items()}
    arguments = [
        {"y": y, **{role: long_table.rows_for(own[k], y) for role, own in columns.items()}}
        for k, y in enumerate(series)
    ]
    return Batch(names.set_names("series") if names.nlevels == 1 else names, arguments)


def _for_each(role: str, given: object, names: pd.Index) -> Sequence[object]:
    """A mapping or a list has an entry for each series. Anything else serves them all."""
    if isinstance(given, Mapping):
        if absent := [name for name in names if name not in given]:
            raise ValueError(f"{role} has no entry for the series {absent[0]!r}.")
        return [given[name] for name in names]
    if not isinstance(given, list | tuple):
        return [given] * len(names)
    if len(given) != len(names):
        raise ValueError(
            f"{role} has {len(given):,} entries for {len(names):,} series. Give one for each, or "
            "an array that serves them all."
        )
    return given
