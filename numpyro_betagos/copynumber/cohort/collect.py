"""Join the samples' outcomes into the result of a run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.absolute.cohort import fit_tumours
from numpyro_betagos.copynumber.absolute.mixture import Tumour
from numpyro_betagos.copynumber.calling.summaries import SampleTables
from numpyro_betagos.copynumber.cohort import frequencies, notes, tables
from numpyro_betagos.copynumber.cohort.migration import fill_gaps
from numpyro_betagos.copynumber.cohort.plan import RunPlan
from numpyro_betagos.copynumber.cohort.quality import quality_notes, quality_table
from numpyro_betagos.copynumber.cohort.sex_notes import sex_notes
from numpyro_betagos.copynumber.cohort.stores import Lazy
from numpyro_betagos.copynumber.result import Calls, centred_table

# The rows of a long table, for some samples.
Rows = Callable[[list[str]], pd.DataFrame]


class Collected(NamedTuple):
    """A result whose long tables are made when they are wanted.

    Attributes:
        overview: The result, with nothing in ``probes``, ``genes``, ``regions`` and ``alleles``.
        long: Those four.
        filled: The names of those that have rows.
    """

    overview: Calls
    long: dict[str, Rows]
    filled: list[str]

    def whole(self) -> Calls:
        names = self.overview.samples["sample"].tolist()
        made = {table: rows(names) for table, rows in self.long.items()}
        return replace(self.overview, **made)

    def centred(self) -> "Collected":
        def shifted(rows: Rows) -> Rows:
            return lambda names: centred_table(rows(names), self.overview.samples)

        long = {table: shifted(rows) for table, rows in self.long.items()}
        return Collected(self.overview.centred(), long, self.filled)

    def by_sample(self) -> dict[str, Callable[[str], pd.DataFrame]]:
        """The long tables that have rows, for writing."""

        def of_one(rows: Rows) -> Callable[[str], pd.DataFrame]:
            return lambda name: rows([name])

        return {table: of_one(self.long[table]) for table in self.filled}


def collect(plan: RunPlan, results: Mapping[str, SampleTables]) -> Collected:
    """Make the tables and the notes.

    Raises:
        ValueError: if no sample was called.
    """
    cohort, inputs, regions, settings, stored = plan
    failed, rules = cohort.failed, settings.rules
    if not results:
        reasons = [f"{name!r} ({reason})" for name, reason in failed.items()]
        raise ValueError(f"No sample could be called: {', '.join(reasons)}.")
    if stored and stored.inherited:
        results = fill_gaps(results, settings)
    called = Lazy(results, inputs.__getitem__).values()
    names = ("segments", "sample", "runs", "outliers", "diagnostics")
    segments, samples, runs, outliers, diagnostics = (tables.stack(results, n) for n in names)
    quality = quality_table(samples, cohort)
    samples["quality"] = quality["quality"]
    ladders, estimates, solutions = (
        tables.stack(results, n) for n in ("ladder", "estimate", "solutions")
    )
    tumours = {sample.name: Tumour(sample.purity, sample.ploidy) for sample in called}
    absolute = fit_tumours(segments, samples, ladders, estimates, solutions, tumours, rules)
    segments = absolute.with_copy_numbers(segments)
    tested_often = frequencies.region_frequencies(regions, results.values(), rules)
    remarks = [
        *cohort.notes,
        *notes.without_waves(settings.model.has_waves),
        *quality_notes(quality, samples),
        *sex_notes(samples, runs, [s.name for s in called if s.sex or s.reference_sex], rules),
        *notes.far_neutral_levels(samples),
        *notes.convergence_problems(diagnostics),
        *notes.lone_probes(outliers),
        *notes.empty_regions(tested_often),
        *absolute.notes,
        *(stored.notes() if stored else []),
    ]
    overview = Calls(
        probes=pd.DataFrame(),
        segments=segments,
        runs=runs,
        regions=pd.DataFrame(),
        frequencies=frequencies.genome_frequencies(called, results.values()),
        region_frequencies=tested_often,
        samples=absolute.samples.merge(ladders[["sample", "threshold"]], how="left"),
        diagnostics=diagnostics,
        dropped=cohort.dropped,
        failed=failed,
        notes=remarks,
        settings=options.describe_settings(settings),
        outliers=outliers,
        quality=quality,
        purity_candidates=absolute.candidates,
    )

    def own(names: list[str]) -> dict[str, SampleTables]:
        return {name: results[name] for name in names}

    long: dict[str, Rows] = {
        "probes": lambda names: tables.probe_table(cohort.tables, own(names)),
        "genes": lambda names: tables.gene_table(own(names), absolute.with_copy_numbers),
        "regions": lambda names: tables.region_table(regions, own(names)),
        "alleles": lambda names: tables.allele_table(inputs[name] for name in names),
    }
    has_genes = any(len(found["genes"]["start"]) for found in results.values())
    filled = ["probes"] + ["genes"] * has_genes + ["regions"] * bool(len(regions))
    filled += ["alleles"] * absolute.has_alleles
    return Collected(overview, long, filled)
