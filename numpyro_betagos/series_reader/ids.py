"""Find the columns of a long table that say which series each row belongs to."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.timeline.order import names_time

NAMES = "id", "uniqueid", "seriesid", "series", "sample", "station", "site", "sensor", "ticker"
_FEW_REPEATS = 0.1  # One series may have this share of its rows at the time of another row.
_SLIPS = 0.02  # of the repeats, which ids may leave
_LEAST_FILLED = 1 / 3  # of the grid of series and times

Name = TypeVar("Name", bound=Hashable)


def find_ids(columns: Mapping[Name, pd.Index], times: pd.Index) -> list[Name]:
    """Return the fewest columns that account for the repeats among ``times``, if any do.

    Names such as ``id`` are preferred, then text. Any column sets some rows apart by chance,
    so those with other names must leave hardly a repeat, and give series with times in common.

    >>> table = {"shop": pd.Index([7, 7, 9, 9]), "sold": pd.Index([3, 4, 5, 6])}
    >>> find_ids(table, pd.Index([2023, 2024, 2023, 2024]))
    ['shop']
    """
    length, time = len(times), pd.factorize(times)[0]
    if _distinct([time]) >= (1 - _FEW_REPEATS) * length:
        return []
    codes = {name: pd.factorize(x)[0] for name, x in columns.items() if not names_time(name)}
    counts = {name: _distinct([own]) for name, own in codes.items()}
    doubt = {
        name: 0 if simplify(name) in NAMES else 1 + _is_numeric(columns[name]) for name in codes
    }
    kept = [name for name in codes if 1 < counts[name] <= length / 2]

    def rows_apart(names: list[Name]) -> int:
        return _distinct([time, *(codes[name] for name in names)])

    # A few rows may be there twice, which is no reason to keep a column.
    enough = min(rows_apart(kept), (1 - _FEW_REPEATS) * length)
    for name in sorted(kept, key=lambda name: (doubt[name], counts[name]), reverse=True):
        others = [other for other in kept if other != name]
        kept = others if rows_apart(others) >= enough else kept
    if not kept or (left := length - rows_apart(kept)) > _FEW_REPEATS * length:
        return []
    cells = _distinct([codes[name] for name in kept]) * rows_apart([])
    is_panel = left <= _SLIPS * (length - rows_apart([])) and length >= _LEAST_FILLED * cells
    return kept if is_panel or not any(doubt[name] for name in kept) else []


def rows_by_id(ids: pd.Index) -> tuple[pd.Index, list[np.ndarray]]:
    """Return the distinct ids in the order of their first rows, and the rows of each."""
    codes, names = ids.factorize()
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return names.set_names(ids.names), rows


def _distinct(codes: list[np.ndarray]) -> int:
    return int(np.sum(~pd.DataFrame(dict(enumerate(codes))).duplicated()))


def _is_numeric(column: pd.Index) -> bool:
    return column.dtype.kind in "iufb"
