"""Take in a cohort, a part at a time: validate it, screen it, and put each sample away."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber import screening
from numpyro_betagos.copynumber.calling.inputs import Assay, Track
from numpyro_betagos.copynumber.cohort.reference import read_assay
from numpyro_betagos.copynumber.cohort.stores import NewStore
from numpyro_betagos.copynumber.ordering import consecutive_rows
from numpyro_betagos.copynumber.validation import Probes, Validator


class Cohort(NamedTuple):
    """The input of a run.

    Attributes:
        sizes: The number of probes of each sample that has any, in order.
        tables: Those samples' rows.
        tracks: The same by chromosome.
        empty: Each sample's share of bins without reads.
        uneven: The samples of raw depths that show the biases of sequencing.
        assays: What each sample's depths say of its reference.
        dropped: As in ``Probes``, like the next two.
        notes: What was guessed.
        failed: The samples that cannot be called, and why. A failed capture still has its rows.
    """

    sizes: dict[str, int]
    tables: Mapping[str, pd.DataFrame]
    tracks: Mapping[str, dict[str, Track]]
    empty: dict[str, float]
    uneven: list[str]
    assays: dict[str, Assay]
    dropped: pd.DataFrame
    notes: list[str]
    failed: dict[str, str]

    @property
    def names(self) -> list[str]:
        """Every sample of the input."""
        return list({**self.sizes, **self.failed})


def take_in(
    parts: Iterable[pd.DataFrame | Probes],
    exclude: str | Iterable[str] | None,
    drop_low_coverage: bool,
    new_store: NewStore,
) -> Cohort:
    """Each part holds whole samples, and they come in their natural order."""
    validator, patterns = Validator(), screening.checked_patterns(exclude)
    sizes, tables, tracks = {}, new_store(), new_store()
    empty: dict[str, float] = {}
    uneven, assays = [], {}
    left_out: list[pd.DataFrame] = []
    emptied: dict[str, str] = {}
    for part in parts:
        if (table := validator.add(part)).empty:
            continue
        probes = screening.exclude_contigs(Probes(table, pd.DataFrame(), [], {}), patterns)
        empty |= screening.empty_shares(probes.table)
        probes = screening.drop_empty_bins(probes) if drop_low_coverage else probes
        left_out, emptied = [*left_out, probes.dropped], emptied | probes.failed
        for name, place in consecutive_rows(probes.table["sample"]).items():
            rows = probes.table.iloc[place]
            sizes[name], tables[name], tracks[name] = len(rows), rows, _tracks(rows)
            assays[name] = read_assay(rows)
            uneven += [name] * screening.has_uneven_depths(rows)
    dropped, notes, failed = validator.conclude()
    if more := [table for table in (dropped, *left_out) if len(table)]:
        dropped = pd.concat(more, ignore_index=True)
    notes += screening.idle_patterns(patterns, validator.contigs)
    failed |= emptied | screening.failed_captures(empty)
    return Cohort(sizes, tables, tracks, empty, uneven, assays, dropped, notes, failed)


def _tracks(table: pd.DataFrame) -> dict[str, Track]:
    start, end, log2 = (table[name].to_numpy() for name in ("start", "end", "log2"))
    weights, genes = (table[k].to_numpy() if k in table else None for k in ("weight", "gene"))
    columns = start, end, log2, weights, screening.empty_bins(table), genes
    return {
        chrom: Track._make(None if column is None else column[rows] for column in columns)
        for chrom, rows in consecutive_rows(table["chrom"]).items()
    }
