"""Read profiles from files: what each format says about samples and coordinates."""

import os
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path

import pandas as pd

from numpyro_betagos.copynumber.ordering import natural_key
from numpyro_betagos.copynumber.readers.columns import KNOWN_NAMES
from numpyro_betagos.copynumber.readers.depths import centre_depths
from numpyro_betagos.copynumber.readers.non_tabular import translate_profile
from numpyro_betagos.copynumber.readers.scales import refuse_off_scale, samples_off_scale
from numpyro_betagos.copynumber.readers.tidy import (
    ContentOptions,
    refuse_too_many,
    tidy,
    tidy_frame,
)
from numpyro_betagos.copynumber.readers.vcf import is_vcf, read_vcf
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.read import TextOptions, read_table
from numpyro_betagos.tables.text import unpacked_name


def read_profiles(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | pd.DataFrame,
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
    So are the allele counts of FACETS' snp-pileup, of GATK and of a VCF.

    Args:
        paths: The file or files; or a pandas table whose scale or columns need explaining.
        scale: ``"log2"``, ``"log10"``, ``"ratio"``, ``"copy-number"`` or ``"depth"``. By default
            that of the format, or else log2, and data that plainly is not gets an error.
        columns: The names of columns that are not recognised, by role: ``sample``, ``chrom``,
            ``start``, ``end``, ``value``, ``weight``, ``gene``, ``depth``, ``gc``,
            ``mappability``, ``baf``, ``genotype`` or ``allele_depth``.
        samples: The samples to keep; in a wide table, the columns that are samples.
        zero_based: Whether intervals are 0-based and half-open. By default the format decides.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
        delimiter: The character between cells. Detected by default.
        decimal: The decimal mark, ``"."`` or ``","``. Detected by default.
        header_line: The line of column names, from 1, or 0 for none. Detected by default.

    Returns:
        One row a measurement, in file order: ``sample``, ``chrom``, ``start`` and ``end`` (1-based,
        closed), ``log2``, and the other columns that have a role. Missing values are kept, to be
        counted when the table is called. ``attrs["notes"]`` lists what was guessed.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "tumour.bedgraph")
        ...     _ = path.write_text("chr1\t0\t100\t0.5\n")
        ...     read_profiles(path)
           sample chrom  start  end  log2
        0  tumour  chr1      1  100   0.5
    """
    options = TextOptions(
        encoding=encoding, delimiter=delimiter, decimal=decimal, header_line=header_line
    )
    reading, parts, notes = ContentOptions.of(scale, columns, samples, zero_based), [], list[str]()
    if isinstance(paths, pd.DataFrame):
        files, parts = [], [tidy_frame(paths, reading, notes)]
    else:
        files = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
        for part in _read_each(files, reading, options, notes):
            parts.append(part)
            refuse_too_many(sum(map(len, parts)), str(files[len(parts) - 1]))
    frame = _joined(parts, notes, reading.scale)
    reading.refuse_absent(frame["sample"].unique())
    if reading.scale is None:
        refuse_off_scale(*samples_off_scale(frame), files[0] if len(files) == 1 else "The input")
    return frame


def read_by_sample(
    files: list[Path],
    reading: ContentOptions,
    options: TextOptions,
    store: MutableMapping[int, pd.DataFrame],
) -> Iterator[pd.DataFrame]:
    """Yield the rows of :func:`read_profiles`, one sample at a time, in their natural order.

    The files wait in ``store``, because a sample may be spread over several.
    """
    places, notes, columns = dict[str, list[int]](), list[str](), dict[str, None]()
    for frame in _read_each(files, reading, options, notes):
        columns |= dict.fromkeys(frame.columns)
        for name, rows in frame.groupby("sample", sort=False):
            places.setdefault(name, []).append(len(store))
            store[len(store)] = rows
    reading.refuse_absent(places)
    for name in sorted(places, key=natural_key):
        parts = [store[k].reindex(columns=list(columns)) for k in places[name]]
        yield _joined(parts, notes, reading.scale)
        notes.clear()


def _read_each(
    files: list[Path], reading: ContentOptions, options: TextOptions, notes: list[str]
) -> Iterator[pd.DataFrame]:
    if not files:
        raise ValueError("No input files were given.")
    for file in files:
        file.stat()  # A mistyped last name should not wait for the others to be read.
    known = KNOWN_NAMES | {simplify(name) for name in dict(reading.columns).values()}
    owners: dict[tuple[str, str], Path] = {}
    for file in files:
        if is_vcf(file):
            frame = reading.chosen(read_vcf(file, options.encoding, notes))
        else:
            table = read_table(file, options, known=known, translate=translate_profile)
            frame = tidy(table, unpacked_name(file), reading)
            notes += table.notes
        if len(files) > 1:
            _claim(owners, frame, file)
        yield frame


def _joined(parts: list[pd.DataFrame], notes: list[str], scale: str | None) -> pd.DataFrame:
    frame = centre_depths(pd.concat([p for p in parts if len(p)] or parts[:1], ignore_index=True))
    frame = frame.astype({"start": "Int64", "end": "Int64"})
    frame.attrs.update(notes=list(notes), converted_from=scale)
    return frame


def _claim(owners: dict[tuple[str, str], Path], frame: pd.DataFrame, file: Path) -> None:
    """A sample may be spread over files by chromosome; any other overlap is a clash of names."""
    for sample, chrom in frame[["sample", "chrom"]].dropna().drop_duplicates().to_numpy():
        if (sample, chrom) in owners:
            raise ValueError(
                f"Both {owners[sample, chrom]} and {file} hold chromosome {chrom!r} of sample "
                f"{sample!r}. Rename one sample, or its file, or give each file once. Allele "
                "fractions of the same sample go to --alleles."
            )
        owners[sample, chrom] = file
