"""Read a user's regions of interest."""

import os

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import KNOWN_NAMES, find_roles
from numpyro_betagos.copynumber.readers.coordinates import read_chromosomes, read_intervals
from numpyro_betagos.copynumber.readers.non_tabular import translate_regions
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.read import TextOptions, read_table

_NAME_COLUMNS = ("name", "region", "gene", "label", "id")


def read_regions(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    r"""Read regions from a BED file, which is 0-based and half-open, with or without a header.

    Its cells may be set off by spaces. Picard's interval lists and lists of places such as
    ``chr7:1000-2000``, which are 1-based, are read too.

    Args:
        path: The file, compressed or not.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.

    Returns:
        ``chrom``, ``start`` and ``end`` (1-based, closed) and ``name``, in file order. A region
        without a name is named for its place.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "genes.bed")
        ...     _ = path.write_text("chr7\t999\t2000\tEGFR\n")
        ...     read_regions(path)
          chrom  start   end  name
        0  chr7   1000  2000  EGFR
    """
    options = TextOptions(encoding=encoding)
    table = read_table(path, options, known=KNOWN_NAMES, ragged=True, translate=translate_regions)
    if table.header is None and len(table.names) >= 3:
        table.names[:4] = ["chrom", "start", "end", "name"][: len(table.names)]
    if len(table.names) < 3:
        raise ValueError(f"{table.where(0)}: BED needs three columns: chromosome, start and end.")
    roles = find_roles(table, {}, ["chrom", "start", "end"])
    if "end" not in roles:
        raise ValueError(f"{table.header}: no column named end among {table.listing()}.")
    chrom = read_chromosomes(table, roles["chrom"])
    start, end = read_intervals(table, roles, zero_based=True)
    table.refuse(
        chrom.isna() | np.isnan(start + end),
        lambda _: "the region lacks a chromosome, start or end. Complete or remove the line.",
    )
    regions = pd.DataFrame(
        {"chrom": np.asarray(chrom), "start": start.astype(np.int64), "end": end.astype(np.int64)}
    )
    simple = [simplify(name) for name in table.names]
    named = [simple.index(name) for name in _NAME_COLUMNS if name in simple]
    names = table.text(named[0]) if named else [""] * len(table)
    regions["name"] = [
        name if name not in ("", ".") else "{}:{}-{}".format(*place)
        for name, place in zip(names, regions.itertuples(index=False), strict=True)
    ]
    regions.attrs["notes"] = table.notes
    return regions
