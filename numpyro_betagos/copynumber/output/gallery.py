"""Which plots a result's folder gets."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from numpyro_betagos.copynumber.output import plots, purity_plot
from numpyro_betagos.copynumber.output.images import new_figure
from numpyro_betagos.files import file_stems

_AUTO_PLOTS = 24


def chosen_plots(
    calls: Any, profile: Callable[[str], list[pd.DataFrame]], choice: str
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield each plot's file name, and what draws it. ``profile`` gives a sample's rows."""
    # A figure is a web of cycles, so one for each sample would pile up between collections.
    wide, narrow = new_figure(), new_figure()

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


def _strongest_first(calls: Any) -> list[tuple[str, str]]:
    runs = calls.runs.merge(calls.diagnostics[["sample", "chrom", "baseline"]])
    strength = (runs["mean"] - runs["baseline"]).abs() * np.sqrt(runs["num_probes"])
    strongest = strength.groupby([runs["sample"], runs["chrom"]]).max().to_dict()
    present = calls.diagnostics.dropna(subset="baseline")
    every = zip(present["sample"], present["chrom"], strict=True)
    return sorted(every, key=lambda key: -strongest.get(key, 0.0))
