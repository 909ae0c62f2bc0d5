"""Match the places of two inputs, whether or not both write ``chr``."""

from collections.abc import Collection, Iterator

import pandas as pd

from numpyro_betagos.copynumber.calling.sex import contig_key, is_primary
from numpyro_betagos.copynumber.ordering import consecutive_rows

_SHOWN = 6
_SEXUAL = ("X", "Y")


def contig_keys(chrom: pd.Series) -> pd.Series:
    """The key of each row's chromosome."""
    return chrom.map({name: contig_key(name) for name in chrom.unique()})


def by_contig(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each chromosome, under its key."""
    return {contig_key(name): rows for name, rows in table.groupby("chrom", sort=False)}


def shared_contigs(
    rows: pd.DataFrame, others: Collection[str], what: str
) -> Iterator[tuple[str, slice]]:
    """Yield the key and the rows of each of a sample's chromosomes that another input has too.

    Raises:
        ValueError: if it has none of them, or lacks a numbered one.
    """
    places = consecutive_rows(rows["chrom"])
    absent = [name for name in places if contig_key(name) not in others]
    needed = [name for name in absent if is_primary(name) and contig_key(name) not in _SEXUAL]
    if needed or len(absent) == len(places):
        raise ValueError(
            f"The chromosomes do not match: {what} lacks {few(needed or absent)} of sample "
            f"{rows['sample'].iloc[0]!r}, and has {few(list(others))}. Give files of one genome, "
            "or leave those chromosomes out with --exclude."
        )
    return ((contig_key(name), own) for name, own in places.items() if name not in absent)


def place(rows: pd.DataFrame) -> str:
    """Where the first row lies."""
    first = rows.iloc[0]
    chrom, start, end = first["chrom"], first["start"], first.get("end", first["start"])
    return f"{chrom}:{start:.0f}" + f"-{end:.0f}" * bool(end != start)


def few(names: list[str]) -> str:
    """The first names of a list that may be long."""
    return ", ".join(names[:_SHOWN]) + f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
