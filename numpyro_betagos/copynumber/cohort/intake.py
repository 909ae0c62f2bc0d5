"""Take in a cohort, a part at a time: validate, screen and correct it, and put each sample away."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber import screening
from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.inputs import Assay, Track
from numpyro_betagos.copynumber.cohort.companions import Companions
from numpyro_betagos.copynumber.cohort.reference import read_assay
from numpyro_betagos.copynumber.cohort.stores import Lazy, NewStore
from numpyro_betagos.copynumber.ordering import consecutive_rows, count_by_sample, split_samples
from numpyro_betagos.copynumber.readers.alleles import ALLELE_COLUMNS
from numpyro_betagos.copynumber.readers.scales import UNCORRECTED
from numpyro_betagos.copynumber.validation import Validator


class Cohort(NamedTuple):
    """The input of a run.

    Attributes:
        sizes: The number of probes of each sample that has any, in order.
        tables: Those samples' rows.
        tracks: The same by chromosome.
        empty: Each sample's share of bins without reads.
        masked: The number of masked bins of each sample that was corrected.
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
    masked: dict[str, int]
    uneven: list[str]
    assays: dict[str, Assay]
    dropped: pd.DataFrame
    notes: list[str]
    failed: dict[str, str]

    @property
    def names(self) -> list[str]:
        """Every sample of the input."""
        return list({**self.sizes, **self.failed})

    def without_alleles(self) -> "Cohort":
        """The model without waves has no second likelihood."""

        def tracks(name: str) -> dict[str, Track]:
            return {chrom: own._replace(sites=None) for chrom, own in self.tracks[name].items()}

        has_sites = any(own.sites for each in self.tracks.values() for own in each.values())
        notes = ["Allele fractions need the default model, so they were not used."] * has_sites
        return self._replace(tracks=Lazy(self.sizes, tracks), notes=self.notes + notes)


def take_in(
    parts: Iterable[pd.DataFrame],
    exclude: str | Iterable[str] | None,
    drop_low_coverage: bool,
    new_store: NewStore,
    companions: Companions,
) -> Cohort:
    """Each part holds whole samples, and they come in their natural order."""
    validator, patterns = Validator(), screening.checked_patterns(exclude)
    sizes, tables, tracks = {}, new_store(), new_store()
    empty: dict[str, float] = {}
    uneven, assays, remarks, waiting = [], {}, list[str](), new_store()
    left_out: list[pd.DataFrame] = []
    emptied: dict[str, str] = {}

    def without(table: pd.DataFrame, is_dropped: np.ndarray, reason: str) -> pd.DataFrame:
        if not is_dropped.any():
            return table
        left_out.append(count_by_sample(table["sample"][is_dropped], reason))
        rest = table[~is_dropped].reset_index(drop=True)
        gone = sorted(set(left_out[-1]["sample"]) - set(rest["sample"].unique()))
        emptied.update(dict.fromkeys(gone, f"it has no usable measurement ({reason})."))
        return rest

    def each_sample() -> Iterator[tuple[str, pd.DataFrame]]:
        for table in filter(len, map(validator.add, parts)):
            is_excluded = screening.on_excluded_contigs(table, patterns)
            yield from split_samples(without(table, is_excluded, "excluded contig")).items()

    samples = each_sample()
    if normals := companions.named_normals:  # They may come last.
        waiting.update(samples)
        samples = ((name, waiting[name]) for name in waiting if name not in normals)
    correction, finder = companions.open(waiting, new_store(), remarks)
    for name, raw in samples:
        if (rows := correction.apply(raw)).empty:
            continue
        empty |= screening.empty_shares(rows)
        if drop_low_coverage:
            rows = without(rows, screening.empty_bins(rows), "low coverage")
        if len(rows):
            sizes[name], tracks[name] = len(rows), _tracks(rows, finder.sites(rows))
            tables[name] = rows.drop(columns=ALLELE_COLUMNS, errors="ignore")
            by_tracks_alone = name in correction.masked and not correction.panel
            assays[name] = read_assay(raw if by_tracks_alone else rows)  # They are no reference.
            uneven += [name] * screening.has_uneven_depths(rows)
    dropped, notes, failed = validator.conclude()
    if more := [table for table in (dropped, *left_out, correction.dropped()) if len(table)]:
        dropped = pd.concat(more, ignore_index=True)
    notes += remarks + screening.idle_patterns(patterns, validator.contigs) + correction.notes()
    notes += finder.notes()
    if correction.masked:
        notes = [note.replace(UNCORRECTED, "") for note in notes]
    failed |= emptied | correction.failed | screening.failed_captures(empty)
    if not sizes and not failed:
        raise ValueError("There is nothing to call: every sample of the input is a normal.")
    masked = {name: sum(own.values()) for name, own in correction.masked.items()}
    return Cohort(sizes, tables, tracks, empty, masked, uneven, assays, dropped, notes, failed)


def _tracks(table: pd.DataFrame, sites: dict[str, AlleleSites]) -> dict[str, Track]:
    start, end, log2 = (table[name].to_numpy() for name in ("start", "end", "log2"))
    weights, genes = (table[k].to_numpy() if k in table else None for k in ("weight", "gene"))
    columns = start, end, log2, weights, screening.empty_bins(table), genes
    return {
        chrom: Track._make([*(None if x is None else x[rows] for x in columns), sites.get(chrom)])
        for chrom, rows in consecutive_rows(table["chrom"]).items()
    }
