"""Reshape any recognised table, from a file or from pandas, to one row a measurement."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import Columns, recognise, refuse_mixed_samples
from numpyro_betagos.copynumber.readers.coordinates import read_chromosomes, read_intervals
from numpyro_betagos.copynumber.readers.dialects import Dialect
from numpyro_betagos.copynumber.readers.scales import assume_scale, read_log2
from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import Table

MAX_MEASUREMENTS = 200_000_000


def refuse_too_many(measurements: int, source: str) -> None:
    """Raise an error beyond the limit on one run's input."""
    if measurements > MAX_MEASUREMENTS:
        raise ValueError(
            f"{source} brings the input to {measurements:,} measurements; the limit is "
            f"{MAX_MEASUREMENTS:,}. Call the samples in several runs: the results are the same."
        )


def tidy(
    table: Table,
    default_sample: str | Sequence[str],
    dialect: Dialect,
    *,
    scale: str | None,
    columns: Mapping[str, str],
    samples: Sequence[str] | None,
    zero_based: bool | None,
) -> tuple[pd.DataFrame, str]:
    """Give sample, chrom, start, end and log2, any weight, gene and depth, and the scale read.

    Rows with missing values are kept, for the validator to count. ``default_sample`` names the
    sample, or that of each row, of a table that does not.
    """
    if dialect.value and "value" not in columns:
        columns = {**columns, "value": dialect.value}
    zero_based = dialect.zero_based if zero_based is None else zero_based
    found = recognise(table, columns, samples)
    roles = found.roles
    refuse_too_many(len(table) * max(len(found.samples), 1), table.source)
    if zero_based is None and (tool := _zero_based_tool(table, found)):
        zero_based = True
        table.notes.append(
            f"{table.source}: has the columns of {tool}, so was read as 0-based and half-open. "
            "To choose, give --coordinates."
        )
    chrom = read_chromosomes(table, roles["chrom"])
    start, end = read_intervals(table, roles, zero_based)
    if "sample" not in roles and isinstance(default_sample, str):
        places = pd.factorize(start)[0] * (len(chrom.categories) + 1) + chrom.codes
        unplaced = np.isnan(start) | (chrom.codes < 0)
        refuse_mixed_samples(table, found, np.where(unplaced, -1 - np.arange(len(table)), places))

    extras = {}
    if "weight" in roles:
        weight = extras["weight"] = table.numbers(roles["weight"])
        table.refuse(
            np.isfinite(weight) & (weight < 0),
            lambda row: f"the weight is {weight[row]:g}. Use 0 to leave a bin out.",
        )
    if "gene" in roles:
        extras["gene"] = np.asarray(table.text(roles["gene"]))
    if "depth" in roles:
        extras["depth"] = table.numbers(roles["depth"])

    if "value" in roles:
        values = [roles["value"]]
        sample = np.full(len(table), "", dtype=object)
        sample[:] = np.asarray(table.text(roles["sample"])) if "sample" in roles else default_sample
        table.refuse(sample == "", lambda _: "the sample has no name. Name it on every row.")
    else:
        values = list(found.samples)
        names = pd.Index(list(found.samples.values()), dtype=object)
        if names.has_duplicates:
            twice = names[names.duplicated()][0]
            raise ValueError(f"{table.header}: several columns are named {twice!r}. Rename one.")
        sample = np.repeat(names.to_numpy(), len(table))

    if dialect.value and columns["value"] != dialect.value:
        dialect = dialect._replace(scale=None)
    scale = scale or assume_scale(table, values, dialect.scale)

    def repeated(column: np.ndarray) -> np.ndarray:
        return column if len(values) == 1 else np.tile(column, len(values))

    frame = pd.DataFrame(
        {
            "sample": sample,
            "chrom": repeated(np.asarray(chrom)),
            "start": repeated(start),
            "end": repeated(end),
            "log2": np.concatenate([read_log2(table, k, scale) for k in values] or [np.zeros(0)]),
            **{name: repeated(column) for name, column in extras.items()},
        },
        copy=False,
    )
    if scale == "depth":
        frame["depth"] = np.concatenate([table.numbers(k) for k in values])
    return frame if samples is None else frame[frame["sample"].isin(samples)], scale


def sample_names(samples: Sequence[str] | str | None) -> list[str] | None:
    """The samples that a user asked for, as a list of text."""
    if samples is None:
        return None
    return [samples] if isinstance(samples, str) else [str(name) for name in samples]


def refuse_absent(samples: Sequence[str] | None, found: Iterable[str]) -> None:
    """Raise an error if a sample that was asked for is not in the input."""
    if samples is not None and (absent := sorted(set(samples) - set(found))):
        raise ValueError(f"The input has no sample named {absent[0]!r}. Names are case-sensitive.")


def _zero_based_tool(table: Table, found: Columns) -> str | None:
    """The 0-based format that the column names give away, whatever the file is called."""
    names = {simplify(name) for name in table.names}
    if "chromstart" in names:
        return "BED"
    if [simplify(name) for name in table.names[:3]] == ["snp", "chromosome", "physicalposition"]:
        return "IGV's .cn"
    if "sample" in found.roles or not names >= {"chromosome", "start", "end"}:
        return None
    if names >= {"gene", "log2"} and names & {"depth", "weight"}:
        return "CNVkit"
    return "IGV" if "feature" in names and "value" not in found.roles else None
