"""Write a result as a folder of files."""

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.summaries import DEEP, SUMMARIES
from numpyro_betagos.copynumber.output.formats import (
    SEG_FORMATS,
    cns_table,
    seg_table,
    without_absent,
)
from numpyro_betagos.files import atomic_path, refuse_existing, safe_filename, write_table

if TYPE_CHECKING:
    from numpyro_betagos.copynumber.result import Calls

FORMAT_VERSION = 1
_PLOT_CHOICES = ("auto", "all", "genome", "none")
_AUTO_PLOTS = 24
_TABLES = ["segments", "runs", "frequencies", "samples", "diagnostics"]
_TABLES_IF_ANY = [
    "regions",
    "region_frequencies",
    "genes",
    "outliers",
    "quality",
    "purity_candidates",
]
_RECORD = "run.json"
_PROBE_COLUMNS = ["sample", "chrom", "start", "end", "log2", *SUMMARIES, "call", *DEEP]

# Each is given a path and the keyword ``overwrite``.
Writers = Iterator[tuple[str, Callable[..., None]]]


def refuse_taken(directory: Path, samples: list[str]) -> None:
    """Fail before a long run, rather than after it, if the folder holds files it may write."""
    names = ["segments.seg", "probes.tsv.gz", _RECORD, "plots/frequencies.png"]
    names += [f"{table}.tsv" for table in _TABLES + _TABLES_IF_ANY]
    for stem in _stems(samples).values():
        names += [f"{stem}.cns", f"plots/genome/{stem}.png"]
    refuse_existing(directory / name for name in names)


def write_folder(
    calls: "Calls", directory: Path, *, overwrite: bool, plots: str, seg_format: str
) -> list[Path]:
    """Write every file. The record comes last, so its presence marks a complete result."""
    if plots not in _PLOT_CHOICES:
        raise ValueError(f"plots must be one of {', '.join(_PLOT_CHOICES)}, not {plots!r}.")
    if seg_format not in SEG_FORMATS:
        raise ValueError(f"seg_format must be one of {', '.join(SEG_FORMATS)}, not {seg_format!r}.")
    stems = _stems(calls.samples["sample"].tolist())
    parts = [_by_sample(table) for table in (calls.probes, calls.segments, calls.diagnostics)]
    profiles = {name: without_absent(*(part[name] for part in parts)) for name in stems}
    seg = seg_table(pd.concat([segments for _, segments, _ in profiles.values()]), seg_format)
    writers: dict[str, Callable[..., None]] = {"segments.seg": partial(write_table, seg)}
    writers |= _table_writers(calls)
    for name, (probes, segments, _) in profiles.items():
        writers[f"{stems[name]}.cns"] = partial(write_table, cns_table(segments, probes))
    if plots != "none":
        writers |= _plot_writers(calls, profiles, stems, plots)
    writers[_RECORD] = partial(_write_record, calls, list(writers))
    paths = [directory / name for name in writers]
    if overwrite:
        _remove_earlier(directory, keep=set(writers))
        _remove_partial(paths)
    else:
        refuse_existing(paths)
    for path, write in zip(paths, writers.values(), strict=True):
        write(path, overwrite=overwrite)
    return paths


def _table_writers(calls: "Calls") -> Writers:
    columns = [name for name in _PROBE_COLUMNS if name in calls.probes]
    yield "probes.tsv.gz", partial(write_table, calls.probes[columns])
    for name in _TABLES + [name for name in _TABLES_IF_ANY if len(getattr(calls, name))]:
        yield f"{name}.tsv", partial(write_table, getattr(calls, name))


def _plot_writers(
    calls: "Calls", profiles: dict[str, list[pd.DataFrame]], stems: dict[str, str], choice: str
) -> Writers:
    from numpyro_betagos.copynumber.output import plots, purity_plot

    cohort = (calls.frequencies, len(stems))
    yield "plots/frequencies.png", partial(_write_plot, plots.draw_frequencies, cohort)
    for name, stem in stems.items():
        profile = plots.Profile(*profiles[name])
        yield f"plots/genome/{stem}.png", partial(_write_plot, plots.draw_genome, (profile,))
    if choice != "genome" and len(calls.purity_candidates):
        ranked = list(_by_sample(calls.purity_candidates).items())
        for name, candidates in ranked if choice == "all" else ranked[:_AUTO_PLOTS]:
            draw = partial(
                _write_plot, purity_plot.draw_candidates, (profiles[name][1], candidates)
            )
            yield f"plots/purity/{stems[name]}.png", draw
    chromosomes = _stems(calls.diagnostics["chrom"].unique().tolist())
    for name, chrom in _chosen_chromosomes(calls, choice):
        path = f"plots/chromosomes/{stems[name]}/{chromosomes[chrom]}.png"
        shown = (plots.Profile(*profiles[name]), chrom)
        yield path, partial(_write_plot, plots.draw_chromosome, shown)


def _chosen_chromosomes(calls: "Calls", choice: str) -> list[tuple[str, str]]:
    if choice == "genome":
        return []
    runs = calls.runs.merge(calls.diagnostics[["sample", "chrom", "baseline"]])
    strength = (runs["mean"] - runs["baseline"]).abs() * np.sqrt(runs["num_probes"])
    strongest = strength.groupby([runs["sample"], runs["chrom"]]).max().to_dict()
    present = calls.diagnostics.dropna(subset="baseline")
    every = list(zip(present["sample"], present["chrom"], strict=True))
    every.sort(key=lambda key: -strongest.get(key, 0.0))
    return every if choice == "all" else every[:_AUTO_PLOTS]


def _write_plot(draw: Callable[..., Any], shown: tuple, path: Path, *, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    with atomic_path(path, overwrite=overwrite) as temporary, warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the tables have it right.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        draw(Figure(), *shown).savefig(temporary, dpi=110, pil_kwargs={"compress_level": 2})


def _write_record(calls: "Calls", files: list[str], path: Path, *, overwrite: bool) -> None:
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


def _by_sample(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Views, not copies: a sample's rows are consecutive."""
    sizes = table.groupby("sample", sort=False).size()
    return {name: table.iloc[stop - sizes[name] : stop] for name, stop in sizes.cumsum().items()}


def _stems(names: list[str]) -> dict[str, str]:
    alike = defaultdict(list)
    for name in names:
        alike[name.lower()].append(name)
    return {name: safe_filename(name, among=alike[name.lower()]) for name in names}
