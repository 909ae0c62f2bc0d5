"""The result of calling a cohort."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from numpyro_betagos.copynumber.cohort.notes import some
from numpyro_betagos.copynumber.output import folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calls:
    """Copy-number calls, as :func:`call` returns them. Positions are 1-based and closed.

    ``mean``, ``lower`` and ``upper`` are a posterior mean and credible interval on the input's log2
    scale. An amplification is a gain too, in ``p_gain`` and in the frequencies.

    Attributes:
        probes: Each probe's summaries, probabilities and call.
        segments: Disjoint segments that cover all probes, with calls and q-values.
        runs: The runs of consecutive probes with the same call, neutral apart, with q-values.
        regions: Each of the user's regions in each sample, with q-values.
        frequencies: The share of samples with each call, along the genome.
        region_frequencies: The same in the user's regions, with the false discovery rates.
        samples: Each sample's neutral level, amplification level and sexes.
        diagnostics: Each chromosome's baseline, noise and convergence.
        dropped: The number of input rows left out, by sample and reason.
        failed: The samples that could not be called, and why.
        notes: Guesses and doubts that deserve a look.
        settings: The settings used.
    """

    probes: pd.DataFrame
    segments: pd.DataFrame
    runs: pd.DataFrame
    regions: pd.DataFrame
    frequencies: pd.DataFrame
    region_frequencies: pd.DataFrame
    samples: pd.DataFrame
    diagnostics: pd.DataFrame
    dropped: pd.DataFrame
    failed: dict[str, str]
    notes: list[str]
    settings: dict[str, Any]

    def summary(self) -> str:
        """Counts of what was found, dropped and failed, and the notes."""
        runs = self.runs["call"].value_counts()
        found = ", ".join(
            f"{runs.get(kind, 0):,} {kind}" for kind in ("loss", "gain", "amplification")
        )
        dropped = self.dropped.groupby("reason")["count"].sum()
        lines = [
            f"Samples: {len(self.samples):,}. Probes: {len(self.probes):,}. "
            f"Segments: {len(self.segments):,}. Runs of calls: {found}.",
            *(f"Rows dropped, {reason}: {count:,}." for reason, count in dropped.items()),
            *self.notes,
        ]
        if self.failed:
            lines.append(f"Samples not called: {some(list(self.failed))}.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, sample: str | None = None, chrom: str | int | None = None) -> "Figure":
        """Draw a sample's genome, or one chromosome with its intervals and probabilities.

        ``sample`` may be left out when there is only one.
        """
        from matplotlib import pyplot

        from numpyro_betagos.copynumber.output import plots

        names = self.samples["sample"].tolist()
        name = names[0] if sample is None and len(names) == 1 else sample
        if name not in names:
            raise ValueError(f"Choose a sample among {some(names)}, not {sample!r}.")
        tables = [t[t["sample"] == name] for t in (self.probes, self.segments, self.diagnostics)]
        profile = plots.Profile(*tables)
        if chrom is None:
            return plots.draw_genome(pyplot.figure(), profile)
        chromosomes = profile.diagnostics["chrom"].tolist()
        if str(chrom) not in chromosomes:
            raise ValueError(f"Choose a chromosome among {some(chromosomes)}, not {chrom!r}.")
        return plots.draw_chromosome(pyplot.figure(), profile, str(chrom))

    def plot_frequencies(self) -> "Figure":
        """Draw the cohort's gains and losses, and below them its amplifications."""
        from matplotlib import pyplot

        from numpyro_betagos.copynumber.output import plots

        return plots.draw_frequencies(pyplot.figure(), self.frequencies, len(self.samples))

    def write(
        self, directory: str | os.PathLike[str], *, overwrite: bool = False, plots: str = "auto"
    ) -> list[Path]:
        """Write the files of ``betagos call``, each atomically, and return their paths.

        Args:
            directory: The folder, made if need be.
            overwrite: Replace an earlier result, removing those of its files that are now stale.
            plots: ``"genome"`` for the frequencies and each sample's genome, ``"all"`` for every
                chromosome too, ``"auto"`` for at most 24 chromosomes (those with the strongest
                calls), or ``"none"``.

        Raises:
            FileExistsError: before anything is written, if a file exists without ``overwrite``.
        """
        return folder.write_folder(self, Path(directory), overwrite=overwrite, plots=plots)
