"""Read profiles from files: what each format says about samples and coordinates."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.ordering import natural_key
from numpyro_betagos.copynumber.readers.columns import KNOWN_NAMES
from numpyro_betagos.copynumber.readers.dialects import identify
from numpyro_betagos.copynumber.readers.non_tabular import translate_profile
from numpyro_betagos.copynumber.readers.sample_names import default_sample
from numpyro_betagos.copynumber.readers.scales import (
    centre_depths,
    check_scale_name,
    refuse_off_scale,
    samples_off_scale,
)
from numpyro_betagos.copynumber.readers.tidy import (
    refuse_absent,
    refuse_too_many,
    sample_names,
    tidy,
)
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.read import TextOptions, read_table


class Reading(NamedTuple):
    """What the user says of the files' content, as in :func:`read_profiles`."""

    scale: str | None
    columns: Mapping[str, str]
    samples: Sequence[str] | None
    zero_based: bool | None


class _Part(NamedTuple):
    frame: pd.DataFrame
    is_depth: bool


def read_profiles(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    scale: str | None = None,
    columns: Mapping[str, str] | None = None,
    samples: Sequence[str] | None = None,
    zero_based: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    r"""Read copy-number profiles from one file or several.

    The files of CNVkit, GATK, QDNAseq, ichorCNA, Control-FREEC, PennCNV, WisecondorX, mosdepth,
    Agilent and IGV, bedGraph, WIG, and long or wide tables are recognised, compressed or not.

    Args:
        paths: The file or files.
        scale: ``"log2"``, ``"log10"``, ``"ratio"``, ``"copy-number"`` or ``"depth"``. By default
            that of the format, or else log2, and data that plainly is not gets an error.
        columns: The names of columns that are not recognised, by role: ``sample``, ``chrom``,
            ``start``, ``end``, ``value``, ``weight``, ``gene`` or ``depth``.
        samples: The samples to keep; in a wide table, the columns that are samples.
        zero_based: Whether intervals are 0-based and half-open. By default the format decides.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
        delimiter: The character between cells. Detected by default.
        decimal: The decimal mark, ``"."`` or ``","``. Detected by default.
        header_line: The line of column names, from 1, or 0 for none. Detected by default.

    Returns:
        One row a measurement, in file order: ``sample``, ``chrom``, ``start`` and ``end`` (1-based,
        closed), ``log2``, and ``weight``, ``gene`` and ``depth`` where given. Missing values are
        kept, to be counted when the table is called. ``attrs["notes"]`` lists what was guessed.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "tumour.bedgraph")
        ...     _ = path.write_text("chr1\t0\t100\t0.5\n")
        ...     read_profiles(path)
           sample chrom  start  end  log2
        0  tumour  chr1      1  100   0.5
    """
    if isinstance(paths, pd.DataFrame):
        raise TypeError("read_profiles takes file names. A pandas table can be called as it is.")
    files = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    options = TextOptions(
        encoding=encoding, delimiter=delimiter, decimal=decimal, header_line=header_line
    )
    reading = Reading(check_scale_name(scale), columns or {}, sample_names(samples), zero_based)
    parts: list[_Part] = []
    notes: list[str] = []
    total = 0
    for part in _read_each(files, reading, options, notes):
        refuse_too_many(total := total + len(part.frame), str(files[len(parts)]))
        parts.append(part)
    frame = _joined(parts, notes, reading.scale)
    refuse_absent(reading.samples, frame["sample"].unique())
    if reading.scale is None:
        refuse_off_scale(*samples_off_scale(frame), _source(files))
    return frame


def read_by_sample(
    files: list[Path], reading: Reading, options: TextOptions, store: MutableMapping[Any, Any]
) -> Iterator[pd.DataFrame]:
    """Yield the rows of :func:`read_profiles`, one sample at a time, in their natural order.

    The files wait in ``store``, because a sample may be spread over several.
    """
    places: dict[str, list[int]] = {}
    notes: list[str] = []
    columns: dict[str, None] = {}
    for frame, is_depth in _read_each(files, reading, options, notes):
        columns |= dict.fromkeys(frame.columns)
        for name, rows in frame.groupby("sample", sort=False):
            places.setdefault(name, []).append(len(store))
            store[len(store)] = _Part(rows, is_depth)
    refuse_absent(reading.samples, places)
    if not places:
        raise ValueError("The table has no rows.")

    def joined(name: str) -> pd.DataFrame:
        frame = _joined([store[k] for k in places[name]], notes, reading.scale)
        return frame.reindex(columns=list(columns))

    reasons: dict[str, str] = {}
    for name in places if reading.scale is None else ():
        own, is_cleared = samples_off_scale(joined(name))
        if is_cleared:
            break
        reasons |= own
    else:
        refuse_off_scale(reasons, False, _source(files))
    for name in sorted(places, key=natural_key):
        yield joined(name)
        notes.clear()


def _read_each(
    files: list[Path], reading: Reading, options: TextOptions, notes: list[str]
) -> Iterator[_Part]:
    if not files:
        raise ValueError("No input files were given.")
    for file in files:
        file.stat()  # A mistyped last name should not wait for the others to be read.
    known = KNOWN_NAMES | {simplify(name) for name in dict(reading.columns).values()}
    owners: dict[tuple[str, str], Path] = {}
    for file in files:
        table = read_table(file, options, known=known, translate=translate_profile)
        name = Path(re.sub(r"(?i)\.(b?gz|bz2|xz)$", "", file.name))
        dialect = identify(table, name.name.lower(), bool(reading.columns))
        sample = default_sample(table, name.stem, dialect.names_track)
        frame, scale = tidy(table, sample, dialect, **reading._asdict())
        notes += table.notes
        if len(files) > 1:
            _claim(owners, frame, file)
        yield _Part(frame, scale == "depth")


def _joined(parts: list[_Part], notes: list[str], scale: str | None) -> pd.DataFrame:
    frames = [part.frame for part in parts]
    frame = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
    if (rows := np.repeat([part.is_depth for part in parts], list(map(len, frames)))).any():
        frame = centre_depths(frame, rows)
    frame = frame.astype({"start": "Int64", "end": "Int64"})
    frame.attrs.update(notes=list(notes), converted_from=scale)
    return frame


def _source(files: list[Path]) -> str:
    return str(files[0]) if len(files) == 1 else "The input"


def _claim(owners: dict[tuple[str, str], Path], frame: pd.DataFrame, file: Path) -> None:
    """A sample may be spread over files by chromosome; any other overlap is a clash of names."""
    for sample, chrom in frame[["sample", "chrom"]].dropna().drop_duplicates().to_numpy():
        if (sample, chrom) in owners:
            raise ValueError(
                f"Both {owners[sample, chrom]} and {file} hold chromosome {chrom!r} of sample "
                f"{sample!r}. Rename one sample, or its file, or give each file once."
            )
        owners[sample, chrom] = file
