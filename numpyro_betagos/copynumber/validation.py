"""The one validator between any input and the model."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.ordering import natural_key, ranks, sorted_rows
from numpyro_betagos.copynumber.readers.depths import centre_depths
from numpyro_betagos.copynumber.readers.scales import refuse_off_scale, samples_off_scale
from numpyro_betagos.copynumber.readers.tidy import ContentOptions, tidy_frame
from numpyro_betagos.copynumber.repeats import without_repeats

# No instrument measures a ratio of 2**90: such values are codes for "missing", like -99.
MAX_LOG2 = 90.0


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


def validate(table: pd.DataFrame) -> Probes:
    """Recognise, check, clean and sort a long or wide table of copy-number measurements.

    The result does not depend on the order of the rows, and validating it again changes nothing.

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
    validator = Validator()
    return Probes(validator.add(table), *validator.conclude())


class Validator:
    """Validates a cohort in parts that hold whole samples, and then judges it as a whole."""

    def __init__(self) -> None:
        self.contigs: dict[str, None] = {}
        self._names: list[str] = []
        self._notes: list[str] = []
        self._dropped: list[pd.DataFrame] = []
        self._failed: dict[str, str] = {}
        self._off_scale: dict[str, str] = {}
        self._is_cleared = False

    def add(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the usable rows of a part, if any. The part is not modified."""
        frame, scale = self._recognised(table), table.attrs.get("converted_from")
        off_scale, is_cleared = ({}, True) if scale else samples_off_scale(frame)
        self._off_scale |= off_scale
        self._is_cleared |= is_cleared
        frame = self._usable(frame, off_scale)
        frame.attrs["converted_from"] = scale or "log2"
        self.contigs |= dict.fromkeys(frame["chrom"].unique())
        return frame

    def conclude(self) -> tuple[pd.DataFrame, list[str], dict[str, str]]:
        """Return the last three fields of :class:`Probes`, or raise if nothing can be called."""
        refuse_off_scale(self._off_scale, self._is_cleared, "The input")
        if not self.contigs:
            why = "".join(f" Sample {name!r}: {text}" for name, text in self._failed.items())
            raise ValueError(f"There is nothing to call.{why}")
        alike = _lookalikes("samples", self._names) + _lookalikes("chromosomes", self.contigs)
        dropped = [table for table in self._dropped if len(table)] or self._dropped[:1]
        notes = list(dict.fromkeys(self._notes + alike))
        return pd.concat(dropped, ignore_index=True), notes, self._off_scale | self._failed

    def _recognised(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table in the standard columns, and note what was guessed."""
        if not isinstance(table, pd.DataFrame):
            raise TypeError(
                f"Expected a pandas DataFrame, not {type(table).__name__}. Read files with "
                "read_profiles."
            )
        return centre_depths(tidy_frame(table, ContentOptions(), self._notes))

    def _usable(self, frame: pd.DataFrame, failed: dict[str, str]) -> pd.DataFrame:
        """Sort the usable rows of the samples that have not failed, and count the others."""
        sample, names = ranks(frame["sample"], natural_key)
        self._names += names
        if "weight" in frame:  # A sample from a file without weights has none at all.
            weighted = np.bincount(sample, frame["weight"].notna()) > 0
            frame = frame.assign(weight=frame["weight"].where(weighted[sample], 1.0))
        usable, dropped = _screen(frame, sample, names)
        for empty in np.flatnonzero(np.bincount(sample, usable) == 0):
            reasons = ", ".join(dropped.loc[dropped["sample"] == names[empty], "reason"])
            failed.setdefault(names[empty], f"it has no usable measurement ({reasons}).")
        usable &= np.array([name not in failed for name in names], dtype=bool)[sample]
        rows = np.flatnonzero(usable)
        rows = sorted_rows(frame, sample, rows) if rows.size else rows
        frame = frame.take(rows).reset_index(drop=True).astype({"start": np.int64, "end": np.int64})
        if "gene" in frame:
            frame["gene"] = frame["gene"].replace("", "-")
        frame, repeats = without_repeats(frame)
        self._dropped += [dropped, repeats]
        self._failed |= failed
        return frame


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


def _lookalikes(what: str, names: Iterable[str]) -> list[str]:
    """Notes on the names that are probably one, such as ``chr1`` and ``1``.

    Names are kept as given, so a second spelling splits a sample or a chromosome in two.
    """
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        spellings.setdefault(re.sub(r"^chr|\.0$", "", plain), []).append(repr(name))
    alike = "; ".join(" and ".join(own) for own in spellings.values() if len(own) > 1)
    advice = f"but were kept as different {what}. If they are one, spell them the same."
    return [f"{alike} look alike, {advice}"] if alike else []
