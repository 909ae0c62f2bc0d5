"""Join the tables of single samples into those of the cohort."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.absolute.states import PAIR_COLUMNS
from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.rules import CALLS
from numpyro_betagos.copynumber.calling.summaries import DEEP, SUMMARIES, SampleTables, concatenate

_CALL_NAMES = np.array(CALLS, dtype=object)
_COUNTS = ["num_lost", "num_gained"]
_OF_GENES = ["part_start", "part_end", *_COUNTS, "num_empty"]


def stack(results: Mapping[str, SampleTables], name: str) -> pd.DataFrame:
    """One table of every sample, under a ``sample`` column, with calls as words.

    Only samples with alleles have some tables and columns. The others get no rows, or no values.
    """
    parts = {sample: tables[name] for sample, tables in results.items() if name in tables}
    rows = [len(next(iter(part.values()))) for part in parts.values()]
    keys = dict.fromkeys(key for part in parts.values() for key in part)
    gaps = [dict.fromkeys(keys, np.full(count, np.nan)) for count in rows]
    filled = [gap | part for gap, part in zip(gaps, parts.values(), strict=True)]
    columns = concatenate(filled) if parts else {}
    if "call" in columns:
        columns["call"] = _CALL_NAMES[columns["call"]]
    if DEEP[0] in columns:  # Later columns go last, since readers count on the order.
        late = [key for key in (*DEEP, "baseline", *PAIR_COLUMNS) if key in columns]
        columns |= {key: columns.pop(key) for key in late}
    table = pd.DataFrame({"sample": np.repeat(np.array(list(parts), object), rows), **columns})
    return table.astype({key: kind for key, kind in PAIR_COLUMNS.items() if key in table})


def allele_table(samples: Iterable[Sample]) -> pd.DataFrame:
    """The sites that were used. ``probe`` counts from 0 on each chromosome."""
    parts = [
        pd.DataFrame({"sample": sample.name, "chrom": chrom, **track.sites._asdict()})
        for sample in samples
        for chrom, track in sample.tracks.items()
        if track.sites
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def probe_table(
    inputs: Mapping[str, pd.DataFrame], results: Mapping[str, SampleTables]
) -> pd.DataFrame:
    """The input rows of the called samples with their summaries, then any annotations."""
    pieces = stack(results, "pieces")
    each = pieces[[*SUMMARIES, "call", *DEEP]].take(np.repeat(pieces.index, pieces["size"]))
    each = each.reset_index(drop=True)
    rows = pd.concat([inputs[name] for name in results], ignore_index=True)
    notes = [name for name in ("weight", "gene", "depth") if name in rows]
    given = rows[["sample", "chrom", "start", "end", "log2"]]
    return pd.concat([given, each[[*SUMMARIES, "call"]], rows[notes], each[list(DEEP)]], axis=1)


def gene_table(
    results: Mapping[str, SampleTables], with_copy_numbers: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """Every gene of every sample, with what part of it is altered in the last columns."""
    genes = stack(results, "genes")
    return with_copy_numbers(genes.drop(columns=_OF_GENES)).join(genes[_OF_GENES])


def region_table(regions: pd.DataFrame, results: Mapping[str, SampleTables]) -> pd.DataFrame:
    """Every region for every sample. One without probes has no summaries and no call."""
    every = pd.MultiIndex.from_product([list(results), regions.index], names=["sample", "region"])
    found = stack(results, "regions").set_index(["sample", "region"]).reindex(every).reset_index()
    found["num_probes"] = found["num_probes"].fillna(0).astype(int)
    found["call"] = found["call"].where(found["num_probes"] > 0)
    found["deep_deletion"] = found["deep_deletion"].where(found["num_probes"] > 0)
    found = found.drop(columns=_COUNTS).join(found[_COUNTS].astype("Int64"))
    places = regions[["name", "chrom", "start", "end"]].take(found.pop("region"))
    return pd.concat([found.pop("sample"), places.reset_index(drop=True), found], axis=1)
