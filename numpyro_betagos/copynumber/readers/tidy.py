"""Reshape any recognised table, from a file or from pandas, to one row a measurement."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers import depths
from numpyro_betagos.copynumber.readers.columns import (
    find_roles,
    has_ratios,
    lone_depths,
    recognise,
)
from numpyro_betagos.copynumber.readers.coordinates import read_chromosomes, read_intervals
from numpyro_betagos.copynumber.readers.counts import find_counts, from_counts
from numpyro_betagos.copynumber.readers.dialects import flagged, identify, unplaced
from numpyro_betagos.copynumber.readers.fractions import allele_columns
from numpyro_betagos.copynumber.readers.sample_names import check_one_sample, default_sample
from numpyro_betagos.copynumber.readers.scales import SCALES, assume_scale, read_log2
from numpyro_betagos.copynumber.readers.tracks import TRACKS, read_shares
from numpyro_betagos.tables.table import InputTable

MAX_MEASUREMENTS = 200_000_000


class ContentOptions(NamedTuple):
    """What the user says of a table's content, as in ``read_profiles``."""

    scale: str | None = None
    columns: Mapping[str, str] = {}
    samples: list[str] | None = None
    zero_based: bool | None = None

    @classmethod
    def of(
        cls,
        scale: str | None,
        columns: Mapping[str, str] | None,
        samples: str | Iterable[str] | None,
        zero_based: bool | None,
    ) -> Self:
        """Check the arguments, and spell them in the standard way."""
        name = scale and str(scale).lower().replace("_", "-").replace(" ", "-")
        if name not in (None, *SCALES):
            raise ValueError(f"The scale must be one of {', '.join(SCALES)}, not {scale!r}.")
        if samples is not None:
            samples = [samples] if isinstance(samples, str) else list(map(str, samples))
        return cls(name, columns or {}, samples, zero_based)

    def chosen(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of the samples that were asked for."""
        return frame if self.samples is None else frame[frame["sample"].isin(self.samples)]

    def refuse_absent(self, found: Iterable[str]) -> None:
        """Raise an error if a sample that was asked for is not in the input."""
        if lost := sorted(set(self.samples or ()) - set(found)):
            raise ValueError(
                f"The input has no sample named {lost[0]!r}. Names are case-sensitive."
            )


def refuse_too_many(measurements: int, source: str) -> None:
    """Raise an error beyond the limit on one run's input."""
    if measurements > MAX_MEASUREMENTS:
        raise ValueError(
            f"{source} brings the input to {measurements:,} measurements; the limit is "
            f"{MAX_MEASUREMENTS:,}. Call the samples in several runs."
        )


def tidy(table: InputTable, file: Path, reading: ContentOptions) -> pd.DataFrame:
    """Give sample, chrom, start, end and log2, and the other columns that have a role.

    Rows with missing values are kept, for the validator to count. Depths are not yet centred.
    """
    dialect = identify(table, file.name.lower(), reading.columns, reading.zero_based)
    tumours, normal = find_counts(table)
    if tumours and "value" not in reading.columns and not has_ratios(table):
        places = _sites(table, file, reading, dialect.zero_based)
        keys = {f".{key}": counts for key, counts in tumours.items()}
        return reading.chosen(from_counts(places, keys, normal, table.source))
    counted = lone_depths(table, reading.scale)
    if counted and not {"value", "depth"} & set(reading.columns):
        dialect = dialect._replace(scale="depth", value=counted)
    named = {"value": dialect.value} if dialect.value else {}
    roles, wide = recognise(table, {**named, **reading.columns}, reading.samples)
    values = [roles["value"]] if "value" in roles else list(wide)
    names = pd.Index(wide.values(), dtype=object)
    for twice in names[names.duplicated()]:
        raise ValueError(f"{table.header}: several columns are named {twice!r}. Rename one.")
    refuse_too_many(len(table) * len(values), table.source)
    chrom = read_chromosomes(table, roles["chrom"])
    start, end = read_intervals(table, roles, dialect.zero_based)
    chrom[unplaced(table, chrom, start)] = np.nan
    sample: str | list[str] | np.ndarray = default_sample(table, file.stem, dialect.names_track)
    if "sample" in roles:
        sample = np.asarray(table.text(roles["sample"]))
        table.refuse(sample == "", lambda _: "the sample has no name. Name it on every row.")
    elif isinstance(sample, str):
        check_one_sample(table, {*roles.values(), *wide}, chrom.codes, start)

    shared = {"chrom": np.asarray(chrom), "start": start, "end": end, "log2": np.nan * start}
    for role in filter(roles.__contains__, ("weight", "gene", "depth")):
        shared[role] = np.asarray((table.text if role == "gene" else table.numbers)(roles[role]))
    shared |= _shares(table, roles, reading)
    if (weight := shared.get("weight")) is not None:
        bad = np.isfinite(weight) & (weight < 0)
        table.refuse(bad, lambda row: f"the weight is {weight[row]:g}. Use 0 to leave a bin out.")
    frame = pd.DataFrame({role: np.tile(x, len(values)) for role, x in shared.items()}, copy=False)
    frame.insert(0, "sample", sample if "value" in roles else np.repeat(names.values, len(table)))
    scale = reading.scale or assume_scale(table, values, dialect.scale)
    frame["log2"] = np.ravel([read_log2(table, k, scale) for k in values])
    frame.loc[np.tile(flagged(table), len(values)), "log2"] = np.nan
    if dialect.has_sites:
        each = [allele_columns(table, roles, wide.get(k), len(values) == 1) for k in values]
        for role in dict.fromkeys(role for own in each for role in own):
            frame[role] = np.ravel([own.get(role, np.nan * start) for own in each])
        if "baf" in roles and "baf" not in frame:
            table.notes.append(
                f"{table.source}: name allele fractions SAMPLE.baf to have them used."
            )
    if scale == "depth":
        frame["depth"] = np.ravel([table.numbers(k) for k in values])
        if depths.are_runs(frame, ".per-base" in file.name.lower()):
            frame = depths.in_windows(frame)
            table.notes.append(f"{table.source}: runs of equal depth were averaged in windows.")
        frame[depths.UNCENTRED] = True
    return reading.chosen(frame)


def tidy_frame(table: pd.DataFrame, reading: ContentOptions, notes: list[str]) -> pd.DataFrame:
    """As :func:`tidy`, for a pandas table. What was guessed is added to ``notes``."""
    if len(table) == 0:
        raise ValueError("The table has no rows.")
    if "converted_from" in table.attrs:  # Then it is 1-based, even if it starts at 0.
        if reading.scale not in (None, "log2") and table.attrs["converted_from"]:
            raise ValueError("The table was already converted to log2. Omit scale here.")
        reading = reading._replace(zero_based=bool(reading.zero_based))
    frame = tidy(cells := InputTable.from_frame(table), Path("sample"), reading)
    notes += [*table.attrs.get("notes", []), *cells.notes]
    return frame


def _sites(
    table: InputTable, file: Path, reading: ContentOptions, zero_based: bool | None
) -> pd.DataFrame:
    """The sample and the place of each row of a table of allele counts, and what describes it."""
    roles = find_roles(table, reading.columns, ["sample", "chrom", "start", "end", "gene", *TRACKS])
    text = {
        role: np.asarray(table.text(roles[role])) for role in ("sample", "gene") if role in roles
    }
    start, end = read_intervals(table, roles, zero_based)
    chrom = np.asarray(read_chromosomes(table, roles["chrom"]))
    places = {"sample": default_sample(table, file.stem, False), "chrom": chrom}
    return pd.DataFrame(
        places | {"start": start, "end": end} | text | _shares(table, roles, reading)
    )


def _shares(
    table: InputTable, roles: dict[str, int], reading: ContentOptions
) -> dict[str, np.ndarray]:
    """Any GC content and mappability. A column that only has such a name is left alone."""
    found = {}
    for role in filter(roles.__contains__, TRACKS):
        try:
            found[role] = read_shares(table, roles[role])
        except ValueError as error:
            if role in reading.columns:
                raise
            table.notes.append(f"{error} So the column was not used as {TRACKS[role]}.")
    return found
