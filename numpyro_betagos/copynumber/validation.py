"""The one validator between any input and the model."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.dialects import identify
from numpyro_betagos.copynumber.readers.names import lookalikes
from numpyro_betagos.copynumber.readers.scales import (
    centre_depths,
    check_scale_name,
    samples_off_scale,
)
from numpyro_betagos.copynumber.readers.tidy import refuse_absent, sample_names, tidy
from numpyro_betagos.tables.table import Table

# No instrument measures a ratio of 2**100: such values are codes for "missing", like -999.
MAX_LOG2 = 100.0


class Probes(NamedTuple):
    """Measurements that are ready for the model.

    Attributes:
        table: ``sample``, ``chrom``, ``start`` and ``end`` (1-based, closed), ``log2``, and
            ``weight``, ``gene`` and ``depth`` where given; sorted, with no missing measurement.
        dropped: ``sample``, ``reason`` and ``count`` of the rows left out.
        notes: What was guessed while reading.
        failed: The samples that cannot be called, and why. They are not in ``table``.
    """

    table: pd.DataFrame
    dropped: pd.DataFrame
    notes: list[str]
    failed: dict[str, str]


def validate(
    table: pd.DataFrame | Probes,
    *,
    scale: str | None = None,
    columns: Mapping[str, str] | None = None,
    samples: Sequence[str] | None = None,
    zero_based: bool | None = None,
) -> Probes:
    """Recognise, check, clean and sort a long or wide table of copy-number measurements.

    The result does not depend on the order of the rows, and validating it again changes nothing.

    Args:
        table: A pandas table, or the result of ``read_profiles``. It is not modified.
        scale: As in ``read_profiles``.
        columns: The names of columns that are not recognised, by role, as in ``read_profiles``.
        samples: The samples to keep; in a wide table, the columns that are samples.
        zero_based: Whether intervals are 0-based and half-open rather than 1-based and closed.

    Returns:
        The usable measurements, with an account of the rest.

    Example:
        >>> wide = pd.DataFrame({"Chr": [2, 1, 1], "Pos": [5, 9, 7], "tumour": [0.1, None, -0.2]})
        >>> probes = validate(wide)
        >>> probes.table
           sample chrom  start  end  log2
        0  tumour     1      7    7  -0.2
        1  tumour     2      5    5   0.1
        >>> probes.dropped
           sample         reason  count
        0  tumour  missing value      1
    """
    if isinstance(table, Probes):
        if (scale, columns, samples, zero_based) == (None,) * 4:
            return table
        table = table.table
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"Expected a pandas DataFrame, not {type(table).__name__}. Read files with "
            "read_profiles."
        )
    if len(table) == 0:
        raise ValueError("The table has no rows.")
    scale, samples = check_scale_name(scale), sample_names(samples)
    converted_from = table.attrs.get("converted_from")
    if scale == converted_from and scale not in (None, "log2"):
        raise ValueError(f"The table was already converted from {scale} to log2. Omit scale here.")
    if zero_based is None and "converted_from" in table.attrs:  # Already 1-based: guess no more.
        zero_based = False
    cells = Table.from_frame(table)
    frame, read_as = tidy(
        cells,
        "sample",
        identify(cells, "", bool(columns)),
        scale=scale,
        columns=columns or {},
        samples=samples,
        zero_based=zero_based,
    )
    if read_as == "depth":
        frame = centre_depths(frame, np.ones(len(frame), bool))
    refuse_absent(samples, frame)
    failed = {} if scale or converted_from else samples_off_scale(frame, cells.source)

    sample, names = _ranks(frame["sample"], natural_key)
    if "weight" in frame:  # A sample from a file without weights has none at all.
        weighted = np.bincount(sample, frame["weight"].notna()) > 0
        frame = frame.assign(weight=frame["weight"].where(weighted[sample], 1.0))
    usable, dropped = _screen(frame, sample, names)
    for empty in np.flatnonzero(np.bincount(sample, usable) == 0):
        reasons = ", ".join(dropped.loc[dropped["sample"] == names[empty], "reason"])
        failed.setdefault(names[empty], f"it has no usable measurement ({reasons}).")
    usable &= np.array([name not in failed for name in names], dtype=bool)[sample]
    if not usable.any():
        why = "".join(f" Sample {name!r}: {text}" for name, text in list(failed.items())[:3])
        raise ValueError(f"There is nothing to call.{why}")

    frame = frame.take(_sorted_rows(frame, sample, np.flatnonzero(usable))).reset_index(drop=True)
    frame = frame.astype({"start": np.int64, "end": np.int64})
    if "gene" in frame:
        frame["gene"] = frame["gene"].replace("", "-")
    frame.attrs["converted_from"] = scale or converted_from or "log2"
    notes = [*table.attrs.get("notes", []), *cells.notes]
    notes += lookalikes("samples", names) + lookalikes("chromosomes", frame["chrom"].unique())
    return Probes(frame, dropped, notes, failed)


def _screen(
    frame: pd.DataFrame, sample: np.ndarray, names: list[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Mark the usable rows, and count each of the others under its first fault."""
    log2 = frame["log2"].to_numpy()
    faults = {
        "missing coordinates": frame[["chrom", "start", "end"]].isna().any(axis=1).to_numpy(),
        "missing value": np.isnan(log2),
        "infinite value": np.isinf(log2),
        f"log2 beyond {MAX_LOG2:g}": np.abs(log2) > MAX_LOG2,
    }
    if "weight" in frame:
        weight = frame["weight"].to_numpy()
        faults |= {"missing or infinite weight": ~np.isfinite(weight), "zero weight": weight == 0}
    usable = np.ones(len(frame), dtype=bool)
    counts = []
    for fault in faults.values():
        counts.append(np.bincount(sample[usable & fault], minlength=len(names)))
        usable &= ~fault
    rows = [
        (name, reason, count[k])
        for k, name in enumerate(names)
        for reason, count in zip(faults, counts, strict=True)
        if count[k]
    ]
    dropped = pd.DataFrame(rows, columns=["sample", "reason", "count"])
    return usable, dropped.astype({"count": np.int64})


def _sorted_rows(frame: pd.DataFrame, sample: np.ndarray, rows: np.ndarray) -> np.ndarray:
    chrom, contigs = _ranks(frame["chrom"], chromosome_key)
    sequence = sample * len(contigs) + chrom
    keys = [frame["end"].to_numpy(), frame["start"].to_numpy(), sequence]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    same = np.all([np.diff(key[rows]) == 0 for key in keys], axis=0)
    tied = np.r_[same, False] | np.r_[False, same]
    # Ties are ordered by a hash of the row. File order would make the result depend on it, and
    # order by value would invent a trend.
    content = frame.iloc[rows[tied]].drop(columns=["sample", "chrom"])
    value_hash = pd.util.hash_array(content["log2"].to_numpy())
    row_hash = pd.util.hash_pandas_object(content, index=False).to_numpy()
    group = np.cumsum(np.r_[True, ~same])[tied]
    rows[tied] = rows[tied][np.lexsort([row_hash, value_hash, group])]
    return rows


def _ranks(column: pd.Series, key: Callable[[str], Any]) -> tuple[np.ndarray, list[str]]:
    names = sorted(column.dropna().unique(), key=key)
    return pd.Index(names, dtype=object).get_indexer(column), names


def natural_key(name: str) -> tuple[list[Any], str]:
    """Sort key under which S2 precedes S10."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def chromosome_key(name: str) -> tuple[int, tuple[list[Any], str], str]:
    """Sort key for the usual order: numbered chromosomes, X, Y, mitochondria, other contigs."""
    bare = name.casefold().removeprefix("chr")
    group = 0 if bare.isdecimal() else {"x": 1, "y": 2, "m": 3, "mt": 3}.get(bare, 4)
    return group, natural_key(bare), name
