"""The plots in a result's folder."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from numpyro_betagos.copynumber.output import plots, purity_plot
from numpyro_betagos.copynumber.record import Record
from numpyro_betagos.files import atomic_path, file_stems

_AUTO_PLOTS = 24
_DPI = 110


def chosen_plots(
    calls: Record, profile: Callable[[str], list[pd.DataFrame]], choice: str
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield each plot's file name, and what draws it. ``profile`` gives a sample's rows."""
    # A figure that keeps its canvas remembers the sizes of its texts.
    wide, narrow = (FigureCanvasAgg(Figure(dpi=_DPI)).figure for _ in range(2))

    def blank() -> Figure:
        wide.clear()
        return wide

    def genome(name: str) -> Figure:
        return plots.draw_genome(blank(), plots.Profile(*profile(name)))

    def purity(name: str) -> Figure:
        candidates = calls.purity_candidates[calls.purity_candidates["sample"] == name]
        return purity_plot.draw_candidates(blank(), profile(name)[1], candidates)

    def chromosome(name: str, chrom: str) -> Figure:
        return plots.draw_chromosome(narrow, plots.Profile(*profile(name)), chrom)

    stems = file_stems(calls.samples["sample"].tolist())
    cohort = calls.frequencies, len(stems)
    yield "plots/frequencies.png", lambda: plots.draw_frequencies(blank(), *cohort)
    for name, stem in stems.items():
        yield f"plots/genome/{stem}.png", partial(genome, name)
    if choice == "genome":
        return
    most = None if choice == "all" else _AUTO_PLOTS
    for name in calls.purity_candidates.get("sample", pd.Series()).unique()[:most]:
        yield f"plots/purity/{stems[name]}.png", partial(purity, name)
    chromosomes = file_stems(calls.diagnostics["chrom"].unique().tolist())
    for name, chrom in sorted(_strongest_first(calls)[:most]):
        path = f"plots/chromosomes/{stems[name]}/{chromosomes[chrom]}.png"
        yield path, partial(chromosome, name, chrom)


def write_plot(draw: Callable[[], Figure], path: Path, *, overwrite: bool) -> None:
    with atomic_path(path, overwrite=overwrite) as temporary, warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the tables have it right.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        draw().savefig(temporary, dpi=_DPI, pil_kwargs={"compress_level": 2})


def _strongest_first(calls: Record) -> list[tuple[str, str]]:
    runs = calls.runs.merge(calls.diagnostics[["sample", "chrom", "baseline"]])
    strength = (runs["mean"] - runs["baseline"]).abs() * np.sqrt(runs["num_probes"])
    strongest = strength.groupby([runs["sample"], runs["chrom"]]).max().to_dict()
    present = calls.diagnostics.dropna(subset="baseline")
    every = zip(present["sample"], present["chrom"], strict=True)
    return sorted(every, key=lambda key: -strongest.get(key, 0.0))
