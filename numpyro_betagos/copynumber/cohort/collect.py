"""Join the samples' outcomes into the result of a run."""

from typing import Any, NamedTuple

import pandas as pd

from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.absolute.cohort import add_copy_numbers
from numpyro_betagos.copynumber.absolute.mixture import Tumour
from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.cohort import frequencies, notes, tables
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from numpyro_betagos.copynumber.cohort.gaps import fill_gaps
from numpyro_betagos.copynumber.cohort.groups import Outcome
from numpyro_betagos.copynumber.cohort.quality import quality_notes, quality_table
from numpyro_betagos.copynumber.cohort.sex_notes import sex_notes
from numpyro_betagos.copynumber.result import Calls
from numpyro_betagos.copynumber.validation import Probes


class Cohort(NamedTuple):
    """The input of a run. ``empty`` is each sample's share of bins without reads."""

    probes: Probes
    samples: list[Sample]
    regions: pd.DataFrame
    tumours: dict[str, Tumour]
    empty: dict[str, float]


def collect(
    cohort: Cohort, outcomes: dict[str, Outcome], settings: Settings, stored: Checkpoints | None
) -> Calls:
    """Make the tables and the notes.

    Raises:
        ValueError: if no sample was called.
    """
    probes, rules = cohort.probes, settings.rules
    results = {name: found for name, found in outcomes.items() if not isinstance(found, str)}
    failed = probes.failed | {name: why for name, why in outcomes.items() if isinstance(why, str)}
    if not results:
        reasons = [f"{name!r} ({reason})" for name, reason in failed.items()]
        raise ValueError(f"No sample could be called: {notes.some(reasons)}.")
    if stored and stored.inherited:
        results = fill_gaps(results, settings)
    called = [sample for sample in cohort.samples if sample.name in results]
    names = ("segments", "genes", "sample", "runs", "outliers", "diagnostics")
    segments, genes, samples, runs, outliers, diagnostics = (
        tables.stack(results, n) for n in names
    )
    quality = quality_table(samples, cohort.empty, failed)
    samples["quality"] = quality["quality"]
    absolute = add_copy_numbers(segments, genes, samples, cohort.tumours, rules.credible_mass)
    tested = tables.region_table(cohort.regions, results)
    tested_often = frequencies.region_frequencies(tested, len(results), rules)
    described: dict[str, Any] = options.describe_settings(settings)
    remarks = [
        *probes.notes,
        *notes.without_waves(settings.model.has_waves),
        *quality_notes(quality, samples),
        *sex_notes(samples, runs, [s.name for s in called if s.sex or s.reference_sex], described),
        *notes.far_neutral_levels(samples),
        *notes.convergence_problems(diagnostics),
        *notes.faint_chromosomes(segments, diagnostics, rules.threshold),
        *notes.lone_probes(outliers),
        *notes.empty_regions(tested_often),
        *absolute.notes,
        *(stored.notes() if stored else []),
    ]
    return Calls(
        probes=tables.probe_table(probes.table, results),
        segments=absolute.segments,
        runs=runs,
        regions=tested,
        frequencies=frequencies.genome_frequencies(called, list(results.values())),
        region_frequencies=tested_often,
        samples=absolute.samples,
        diagnostics=diagnostics,
        dropped=probes.dropped,
        failed=failed,
        notes=remarks,
        settings=described,
        genes=absolute.genes,
        outliers=outliers,
        quality=quality,
        purity_candidates=absolute.candidates,
    )
