"""Give samples that another release finished the tables and columns that it did not have."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Sample, Settings, Track
from numpyro_betagos.copynumber.calling.sample import call_sample
from numpyro_betagos.copynumber.calling.summaries import Columns, SampleTables
from numpyro_betagos.copynumber.cohort.stores import Lazy
from numpyro_betagos.copynumber.sampling.draws import TRACES, LevelDraws, as_runs, joined


def fill_gaps(
    results: Mapping[str, SampleTables], settings: Settings
) -> Mapping[str, SampleTables]:
    """Make the samples' tables alike: an absent table has no rows, an absent column no values."""
    layout: SampleTables = {}
    for tables in chain([_specimen(settings)], results.values()):
        for name, columns in tables.items():
            known = layout.setdefault(name, {})
            known |= {key: values[:0].copy() for key, values in columns.items() if key not in known}

    def filled(sample: str) -> SampleTables:
        tables = _with_baselines(results[sample])
        return {name: _filled(tables.get(name, empty), empty) for name, empty in layout.items()}

    return Lazy(results, filled)


def _with_baselines(tables: SampleTables) -> SampleTables:
    """Exports need each segment's baseline, which the first release kept by chromosome."""
    segments, diagnostics = tables["segments"], tables["diagnostics"]
    baseline = dict(zip(diagnostics["chrom"], diagnostics["baseline"], strict=True))
    own = np.array([baseline[chrom] for chrom in segments["chrom"]])
    return tables | {"segments": segments | {"baseline": segments.get("baseline", own)}}


def _specimen(settings: Settings) -> SampleTables:
    """This release's tables for a made-up sample, as no sample of the run need have them."""
    position, level = np.arange(1, 9), np.zeros(8)
    trace = np.linspace(0.1, 0.2, 16).reshape(2, 8)
    draws = LevelDraws(8, joined([as_runs(level)] * 16), dict.fromkeys(TRACES, trace))
    sample = Sample("", {"1": Track(position, position, level, None, level < 0)})
    return call_sample(sample, {"1": draws}, {"1": level + 1}, settings)


def _filled(columns: Columns, empty: Columns) -> Columns:
    rows = len(next(iter(columns.values())))
    # Among objects, the other samples' counts and flags do not turn into floats.
    return {
        key: columns[key]
        if key in columns
        else np.full(rows, np.nan, like.dtype if like.dtype.kind == "f" else object)
        for key, like in empty.items()
    }
