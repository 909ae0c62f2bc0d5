"""The result of calling a cohort."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.cohort.notes import far_neutral_levels
from numpyro_betagos.copynumber.output import by_sample, folder
from numpyro_betagos.copynumber.output.formats import without_absent
from numpyro_betagos.copynumber.record import CallsRecord, SampleRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LEVELS = ["log2", "mean", "lower", "upper", "baseline", "neutral_level", "amplification_level"]
_LONGEST_LINE, _KEPT = 2000, 500  # characters
_WITH_LEVELS = (
    "probes",
    "segments",
    "runs",
    "regions",
    "genes",
    "outliers",
    "diagnostics",
    "samples",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calls(CallsRecord):
    """Copy-number calls, as :func:`call` returns them. Positions are 1-based and closed.

    ``mean``, ``lower`` and ``upper`` are a posterior mean and credible interval on the input's log2
    scale. An amplification is a gain too, in ``p_gain`` and in the frequencies.

    Attributes:
        probes: Each probe's summaries, probabilities and call.
        segments: Disjoint segments that cover all probes, with calls and q-values. With
            alleles, also the major and minor copies, loss of heterozygosity and subclones.
        runs: The runs of consecutive probes with the same call, neutral apart, with q-values.
        regions: Each of the user's regions in each sample, with q-values.
        frequencies: The share of samples with each call, along the genome.
        region_frequencies: The same in the user's regions, with the false discovery rates.
        samples: Each sample's neutral level, threshold, amplification level and sexes. With
            alleles, also its purity and ploidy, with intervals.
        diagnostics: Each chromosome's baseline, noise and convergence.
        dropped: The number of input rows left out, by sample and reason.
        failed: The samples that could not be called, and why.
        notes: Guesses and doubts that deserve a look.
        settings: The settings used.
        genes: Each gene of the input's gene column in each sample, with q-values. A gene that
            is altered in part has the summaries of that part.
        outliers: Lone probes far from their level, which are not called.
        quality: Every sample's verdict, ``good``, ``poor`` or ``failed``, and its grounds.
        purity_candidates: For samples without a given purity and ploidy, the pairs that fit best.
            With alleles, the rival solutions and their weights.
        alleles: The sites whose allele fractions were used: those not known to be homozygous.
    """

    def summary(self) -> str:
        """Counts of what was found, dropped and failed, and the notes."""
        runs = self.runs["call"].value_counts()
        found = ", ".join(
            f"{runs.get(kind, 0):,} {kind}" for kind in ("loss", "gain", "amplification")
        )
        if deep := np.sum(self.runs.get("deep_deletion", pd.Series()).eq(True).to_numpy()):
            found += f". Deep deletions among the losses: {deep:,}"
        dropped = self.dropped.groupby("reason")["count"].sum()
        lines = [
            f"Samples: {len(self.samples):,}. Probes: {self.samples['num_probes'].sum():,}. "
            f"Segments: {len(self.segments):,}. Runs of calls: {found}.",
            *(f"Rows dropped, {reason}: {count:,}." for reason, count in dropped.items()),
            *self.notes,
        ]
        if self.failed:
            lines.append(f"Samples not called: {', '.join(self.failed)}.")
        return "\n".join(map(_for_screen, lines))

    def __repr__(self) -> str:
        return self.summary()

    def centred(self) -> "Calls":
        """Return the same calls with each sample's neutral level subtracted from all its levels."""
        neutral = self.samples.set_index("sample")["neutral_level"]
        tables = {name: centred_table(getattr(self, name), self.samples) for name in _WITH_LEVELS}
        stale = far_neutral_levels(self.samples)
        notes = [note for note in self.notes if note not in stale]
        if moved := [f"{name} ({level:+.2f})" for name, level in neutral.items() if level]:
            notes.append(f"Centred by subtracting the neutral level of {', '.join(moved)}.")
        return replace(self, **tables, notes=notes)

    def arms_by_sample(self) -> pd.DataFrame:
        """``Gain``, ``Loss`` or ``Unchanged`` for each chromosome arm, in a column a sample."""
        return by_sample.arms_by_sample(self.segments, self.settings.get("genome"))

    def genes_by_sample(self) -> pd.DataFrame:
        """From -2 for a deep deletion to 2 for an amplification, in a column a sample.

        Without genes in the input, the rows are the regions.
        """
        if (table := self.genes if len(self.genes) else self.regions).empty:
            raise ValueError("There are no genes. Give the input a gene column, or give regions.")
        return by_sample.genes_by_sample(folder.by_sample(table), self.samples["sample"])

    def plot(self, sample: str | None = None, chrom: str | int | None = None) -> "Figure":
        """Draw a sample's genome, or one chromosome with its intervals and probabilities.

        ``sample`` may be left out when there is only one.
        """
        from matplotlib import pyplot

        from numpyro_betagos.copynumber.output import plots

        name = self._chosen(sample)
        tables = [t[t["sample"] == name] for t in (self.probes, self.segments, self.diagnostics)]
        alleles = (
            self.alleles[self.alleles["sample"] == name] if len(self.alleles) else self.alleles
        )
        if chrom is None:
            return plots.draw_genome(
                pyplot.figure(), SampleRows._make([*without_absent(*tables), alleles])
            )
        profile = SampleRows._make([*tables, alleles])
        chromosomes = profile.diagnostics["chrom"].tolist()
        if str(chrom) not in chromosomes:
            raise ValueError(f"Choose a chromosome among {', '.join(chromosomes)}, not {chrom!r}.")
        return plots.draw_chromosome(pyplot.figure(), profile.of_chromosome(str(chrom)))

    def plot_frequencies(self) -> "Figure":
        """Draw the cohort's gains and losses, and below them its amplifications."""
        from matplotlib import pyplot

        from numpyro_betagos.copynumber.output import plots

        return plots.draw_frequencies(pyplot.figure(), self.frequencies, len(self.samples))

    def plot_purity(self, sample: str | None = None) -> "Figure":
        """Draw how well each purity and ploidy fits a sample, and what the best pairs imply."""
        from matplotlib import pyplot

        from numpyro_betagos.copynumber.output.purity_plot import draw_candidates

        name = self._chosen(sample)
        segments, candidates = (
            t[t["sample"] == name] for t in (self.segments, self.purity_candidates)
        )
        if candidates.empty:
            raise ValueError(
                f"Sample {name!r} has no candidates: its purity and ploidy were given, or too "
                "little of it is altered to tell them."
            )
        return draw_candidates(pyplot.figure(), segments, candidates)

    def _chosen(self, sample: str | None) -> str:
        names = self.samples["sample"].tolist()
        name = names[0] if sample is None and len(names) == 1 else sample
        if name not in names:
            raise ValueError(f"Choose a sample among {', '.join(names)}, not {sample!r}.")
        return str(name)

    def write(
        self,
        directory: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        plots: str = "auto",
        seg_format: str = "igv",
    ) -> list[Path]:
        """Write the files of ``betagos call``, each atomically, and return their paths.

        Args:
            directory: The folder, made if need be.
            overwrite: Replace an earlier result, removing those of its files that are now stale.
            plots: ``"genome"`` for the frequencies and each sample's genome, ``"all"`` for every
                chromosome too, ``"auto"`` for at most 24 chromosomes (those with the strongest
                calls), or ``"none"``.
            seg_format: ``"igv"``, or ``"gistic"`` or ``"cbioportal"`` for a ``segments.seg`` of
                primary chromosomes, named and centred as those tools need.

        Raises:
            FileExistsError: before anything is written, if a file exists without ``overwrite``.
        """
        tables = {name: getattr(self, name) for name in folder.LONG_TABLES}
        long = {name: folder.by_sample(table) for name, table in tables.items() if len(table)}
        return folder.write_folder(self, long, Path(directory), overwrite, plots, seg_format)


def _for_screen(line: str) -> str:
    """Leave out the middle of a very long list. A note's ends say what it is, and what to do."""
    if len(line) <= _LONGEST_LINE:
        return line
    start, end = line[:_KEPT].rpartition(" ")[0], line[-_KEPT:].partition(" ")[2]
    return f"{start} [... whole in run.json, or in Calls.notes and Calls.failed ...] {end}"


def centred_table(table: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    """Subtract each sample's neutral level from the levels in a table."""
    levels = table.columns.intersection(_LEVELS)
    shift = table["sample"].map(samples.set_index("sample")["neutral_level"]) if len(table) else 0
    return table.assign(**{name: (table[name] - shift).round(6) + 0.0 for name in levels})
