"""Write a result as a folder of files."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import lru_cache, partial
from pathlib import Path

import pandas as pd

from numpyro_betagos.copynumber.calling.summaries import DEEP, SUMMARIES
from numpyro_betagos.copynumber.ordering import consecutive_rows
from numpyro_betagos.copynumber.output.by_sample import arms_by_sample, genes_by_sample
from numpyro_betagos.copynumber.output.folder_plots import chosen_plots, write_plots
from numpyro_betagos.copynumber.output.formats import (
    SEG_FORMATS,
    cns_table,
    seg_table,
    without_absent,
)
from numpyro_betagos.copynumber.output.vcf import write_vcf
from numpyro_betagos.copynumber.record import CallsRecord, SampleRows
from numpyro_betagos.files import atomic_path, file_stems, refuse_existing, write_table

FORMAT_VERSION = 1
_PLOT_CHOICES = ("auto", "all", "genome", "none")
_TABLES = ["segments", "runs", "frequencies", "samples", "diagnostics"]
_TABLES_IF_ANY = [
    "regions",
    "region_frequencies",
    "genes",
    "outliers",
    "quality",
    "purity_candidates",
]
LONG_TABLES = ["probes", "regions", "genes", "alleles"]
_ARMS, _GENES = "arms_by_sample.tsv", "genes_by_sample.tsv"
_RECORD = "run.json"
_PROBE_COLUMNS = ["sample", "chrom", "start", "end", "log2", *SUMMARIES, "call", *DEEP]

# Each is given a path and the keyword ``overwrite``.
Writers = Iterator[tuple[str, Callable[..., None]]]
# Gives one sample's rows of a table.
BySample = Callable[[str], pd.DataFrame]


def refuse_taken(directory: Path, samples: list[str]) -> None:
    """Fail before a long run, rather than after it, if the folder holds files it may write."""
    names = ["segments.seg", "probes.tsv.gz", _RECORD, "plots/frequencies.png", _ARMS, _GENES]
    names += [f"{table}.tsv" for table in _TABLES + _TABLES_IF_ANY]
    for stem in file_stems(samples).values():
        names += [f"{stem}.cns", f"{stem}.vcf", f"plots/genome/{stem}.png"]
    refuse_existing(directory / name for name in names)


def write_folder(
    calls: CallsRecord,
    long: Mapping[str, BySample],
    directory: Path,
    overwrite: bool,
    plots: str,
    seg_format: str,
    pool: Executor | None = None,
) -> list[Path]:
    """Write every file. The record comes last, so its presence marks a complete result.

    The ``LONG_TABLES`` of ``calls`` are not read. ``long`` has those of them that are not empty,
    and one sample's rows are held at a time. The processes of ``pool`` draw the plots.
    """
    if plots not in _PLOT_CHOICES:
        raise ValueError(f"plots must be one of {', '.join(_PLOT_CHOICES)}, not {plots!r}.")
    if seg_format not in SEG_FORMATS:
        raise ValueError(f"seg_format must be one of {', '.join(SEG_FORMATS)}, not {seg_format!r}.")
    stems = file_stems(calls.samples["sample"].tolist())
    probes = lru_cache(1)(long["probes"])
    segments, diagnostics = by_sample(calls.segments), by_sample(calls.diagnostics)

    @lru_cache(1)
    def profile(name: str) -> SampleRows:
        own = without_absent(probes(name), segments(name), diagnostics(name))
        return SampleRows(*own, *([long["alleles"](name)] if "alleles" in long else []))

    def write_cns(name: str, path: Path, *, overwrite: bool) -> None:
        own_probes, own_segments, *_ = profile(name)
        write_table(cns_table(own_segments, own_probes), path, overwrite=overwrite)

    present = {name: without_absent(segments(name), diagnostics(name))[0] for name in stems}
    seg = pd.concat(seg_table(own, seg_format) for own in present.values())
    writers: dict[str, Callable[..., None]] = {"segments.seg": partial(write_table, seg)}
    writers |= _table_writers(calls, {**long, "probes": probes}, list(stems))
    writers |= {f"{stem}.cns": partial(write_cns, name) for name, stem in stems.items()}
    build = calls.settings.get("genome")
    writers |= {f"{stems[name]}.vcf": partial(write_vcf, x, build) for name, x in present.items()}
    if len(stems) > 1:
        writers[_ARMS] = partial(write_table, arms_by_sample(calls.segments, build))
        if genes := long.get("genes", long.get("regions")):
            writers[_GENES] = partial(write_table, genes_by_sample(genes, stems))
    figures = {} if plots == "none" else dict(chosen_plots(calls, profile, plots))
    names = [*writers, *figures]
    paths = [directory / name for name in (*names, _RECORD)]
    if overwrite:
        _remove_earlier(directory, keep={*names, _RECORD})
        _remove_partial(paths)
    else:
        refuse_existing(paths)

    def write_tables() -> None:
        for name, write in writers.items():
            write(directory / name, overwrite=overwrite)

    images = {directory / name: fetch for name, fetch in figures.items()}
    write_plots(images, overwrite, pool, write_tables)
    _write_record(calls, names, directory / _RECORD, overwrite=overwrite)
    return paths


def _table_writers(calls: CallsRecord, long: Mapping[str, BySample], samples: list[str]) -> Writers:
    probes = (rows.filter(_PROBE_COLUMNS) for rows in map(long["probes"], samples))
    yield "probes.tsv.gz", partial(write_table, probes)
    for name in _TABLES + _TABLES_IF_ANY:
        if name in long:
            yield f"{name}.tsv", partial(write_table, map(long[name], samples))
        elif name in _TABLES or len(getattr(calls, name)):
            yield f"{name}.tsv", partial(write_table, getattr(calls, name))


def _write_record(calls: CallsRecord, files: list[str], path: Path, *, overwrite: bool) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "settings": calls.settings,
        "notes": calls.notes,
        "dropped": calls.dropped.to_dict("records"),
        "failed": calls.failed,
        "files": files,
    }
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def _remove_earlier(directory: Path, keep: set[str]) -> None:
    """Remove the earlier record and those files of its result that nothing will replace."""
    try:
        record = json.loads((directory / _RECORD).read_text(encoding="utf-8"))
        earlier = {str(name) for name in record["files"]} if record["format_version"] else set()
    except (OSError, ValueError, KeyError, TypeError):
        return
    for name in [*(earlier - keep), _RECORD]:
        path = directory / name
        if path.is_file() and path.resolve().is_relative_to(directory.resolve()):
            path.unlink()


def _remove_partial(paths: list[Path]) -> None:
    """Remove what a run that was killed while writing has left of these files."""
    for parent in {path.parent for path in paths}:
        for leftover in parent.glob(".partial-*-*"):
            ending = leftover.name.split("-", 2)[2]
            if any(path.parent == parent and path.name.endswith(ending) for path in paths):
                leftover.unlink()


def by_sample(table: pd.DataFrame) -> BySample:
    """Views, not copies: a sample's rows are consecutive."""
    rows = consecutive_rows(table["sample"])
    return lambda name: table.iloc[rows.get(name, slice(0))]
