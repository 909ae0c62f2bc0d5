"""The plots in a result's folder. Only the process that draws them imports Matplotlib."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.record import CallsRecord, SampleRows
from numpyro_betagos.files import atomic_path, file_stems

_AUTO_PLOTS = 24
_DPI = 110
_PLOTS_AHEAD = 6  # Each that waits for a process holds its sample's probes in memory.
_GENOME_COLUMNS = ["chrom", "start", "end", "log2", "mean", "call"]

# The kind of a plot, and the data that it shows.
Plot = tuple[Literal["frequencies", "genome", "purity", "chromosome"], tuple[object, ...]]


def chosen_plots(
    calls: CallsRecord, rows: Callable[[str], SampleRows], choice: str
) -> Iterator[tuple[str, Callable[[], Plot]]]:
    """Yield each plot's file name, and what fetches its data. ``rows`` gives a sample's."""

    def genome(name: str) -> Plot:
        return "genome", (rows(name)._replace(probes=rows(name).probes[_GENOME_COLUMNS]),)

    def purity(name: str) -> Plot:
        candidates = calls.purity_candidates[calls.purity_candidates["sample"] == name]
        return "purity", (rows(name).segments, candidates)

    def chromosome(name: str, chrom: str) -> Plot:
        return "chromosome", (rows(name).of_chromosome(chrom),)

    stems = file_stems(calls.samples["sample"].tolist())
    yield "plots/frequencies.png", lambda: ("frequencies", (calls.frequencies, len(stems)))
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


def write_plots(
    plots: Mapping[Path, Callable[[], Plot]],
    overwrite: bool,
    pool: Executor | None,
    write_tables: Callable[[], None],
) -> None:
    """Write the tables and then the plots, which a pool of processes may begin meanwhile."""
    write_tables = cache(write_tables)
    if pool is not None:
        tasks = (pool.submit(_write, fetch(), path, overwrite) for path, fetch in plots.items())
        try:
            running = deque(islice(tasks, _PLOTS_AHEAD))
            write_tables()
            while running:
                running.popleft().result()
                running.extend(islice(tasks, 1))
            return
        except BrokenExecutor:  # A process was killed, perhaps for memory.
            pool.shutdown()
            overwrite = True
    write_tables()
    if plots:
        painter = Painter()
        for path, fetch in plots.items():
            painter.write(fetch(), path, overwrite)


class Painter:
    """Draws plot after plot on two figures, which remember the sizes of their texts."""

    def __init__(self) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from numpyro_betagos.copynumber.output import plots, purity_plot

        self._wide, narrow = (FigureCanvasAgg(Figure(dpi=_DPI)).figure for _ in range(2))
        self._draw: dict[str, Callable[..., Figure]] = {
            "frequencies": partial(plots.draw_frequencies, self._wide),
            "genome": partial(plots.draw_genome, self._wide),
            "purity": partial(purity_plot.draw_candidates, self._wide),
            "chromosome": partial(plots.draw_chromosome, narrow),
        }

    def write(self, plot: Plot, path: Path, overwrite: bool) -> None:
        from matplotlib import rc_context

        kind, data = plot
        self._wide.clear()
        with (
            atomic_path(path, overwrite=overwrite) as temporary,
            warnings.catch_warnings(),
            rc_context({"text.hinting": "no_hinting"}),  # Fitting letters to pixels is slow.
        ):
            # A name in a script that the font lacks shows as boxes; the tables have it right.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            self._draw[kind](*data).savefig(temporary, dpi=_DPI, pil_kwargs={"compress_level": 2})


shared_painter = cache(Painter)  # That of one process of a pool.


def _write(plot: Plot, path: Path, overwrite: bool) -> None:
    shared_painter().write(plot, path, overwrite)


def _strongest_first(calls: CallsRecord) -> list[tuple[str, str]]:
    runs = calls.runs.merge(calls.diagnostics[["sample", "chrom", "baseline"]])
    strength = (runs["mean"] - runs["baseline"]).abs() * np.sqrt(runs["num_probes"])
    strongest = strength.groupby([runs["sample"], runs["chrom"]]).max().to_dict()
    present = calls.diagnostics.dropna(subset="baseline")
    every = zip(present["sample"], present["chrom"], strict=True)
    return sorted(every, key=lambda key: -strongest.get(key, 0.0))
