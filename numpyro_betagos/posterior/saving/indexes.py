"""Store a pandas index as plain arrays and JSON."""

import contextlib
import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

Description = dict[str, Any]  # As JSON holds it. Its other keys depend on its "kind".


def encode_index(index: pd.Index, arrays: dict[str, np.ndarray]) -> Description:
    """Describe `index` in JSON, adding its bulk to `arrays`. Warn if only its text can be kept."""
    try:
        description = _encode(index, arrays)
        copy = decode_index(description, arrays)
        if copy.equals(index):
            return description
    except (TypeError, ValueError, KeyError):
        pass
    warnings.warn(
        f"The index ({index.dtype}) cannot be stored as it is, so its labels are stored as text.",
        stacklevel=4,
    )
    return _encode(pd.Index([str(label) for label in index], name=index.name), arrays)


def decode_index(description: Description, arrays: dict[str, np.ndarray]) -> pd.Index:
    """Undo :func:`encode_index`."""
    kind = description["kind"]
    parts = [decode_index(part, arrays) for part in description.get("parts", ())]
    if kind == "multi":
        return pd.MultiIndex.from_arrays(parts)
    if kind == "range":
        index = pd.RangeIndex(*description["bounds"])
    elif kind == "interval":
        index = pd.IntervalIndex.from_arrays(*parts, closed=description["closed"])
    elif kind == "category":
        codes, categories = parts
        index = pd.Index(pd.Categorical.from_codes(codes, categories, description["ordered"]))
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(parts[0], freq=description["freq"])
    elif kind == "date":
        index = pd.Index(parts[0].date)
    elif kind == "time":
        index = pd.Index(arrays[description["array"]])
        if description["zone"]:
            index = index.tz_localize("UTC").tz_convert(description["zone"])
        # A custom calendar is not in its name, and then the labels do not fit the frequency.
        with contextlib.suppress(ValueError):
            index = type(index)(index, freq=description["freq"])
    elif kind == "array":
        index = pd.Index(arrays[description["array"]])
    else:
        index = pd.Index(description["labels"], dtype=description["dtype"])
    return index.rename(description["name"])


def _encode(index: pd.Index, arrays: dict[str, np.ndarray]) -> Description:
    name = index.name.item() if isinstance(index.name, np.generic) else index.name
    name = name if isinstance(name, str | int | float | None) else str(name)

    def made_of(kind: str, *parts: object, **details: object) -> Description:
        encoded = [_encode(pd.Index(part), arrays) for part in parts]
        return {"kind": kind, "name": name, "parts": encoded, **details}

    def stored(values: np.ndarray) -> str:
        key = f"index/{len(arrays)}"
        arrays[key] = values
        return key

    if isinstance(index, pd.MultiIndex):
        return made_of("multi", *map(index.get_level_values, range(index.nlevels)))
    if isinstance(index, pd.RangeIndex):
        return made_of("range", bounds=[int(index.start), int(index.stop), int(index.step)])
    if isinstance(index, pd.IntervalIndex):
        return made_of("interval", index.left, index.right, closed=index.closed)
    if isinstance(index, pd.CategoricalIndex):
        return made_of("category", index.codes, index.categories, ordered=bool(index.ordered))
    if isinstance(index, pd.PeriodIndex):
        return made_of("period", index.asi8, freq=index.freqstr)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = _zone_name(getattr(index, "tz", None))
        values = (index.tz_convert(None) if zone else index).to_numpy()
        return made_of("time", array=stored(values), zone=zone, freq=index.freqstr)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return made_of("array", array=stored(index.to_numpy()))
    if all(type(label) is datetime.date for label in index):
        return made_of("date", pd.DatetimeIndex(index))
    labels = index.to_numpy(object, na_value=None).tolist()
    if not all(isinstance(label, str | int | float | None) for label in labels):
        raise TypeError("The labels are not JSON values.")
    return made_of("labels", labels=labels, dtype=str(index.dtype))


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    if zone is None:
        return None
    # dateutil's zones print as their file, or as tzutc() and the like.
    if in_file := re.search(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", str(zone)):
        return f"dateutil/{in_file[1]}"
    offset = zone.utcoffset(None)
    return str(zone if offset is None else datetime.timezone(offset))
