"""From a cohort that has been taken in to its result."""

import os
import warnings
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.calling.sample import SampleTables
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from numpyro_betagos.copynumber.cohort.collect import Collected, collect
from numpyro_betagos.copynumber.cohort.ends import clip_ends
from numpyro_betagos.copynumber.cohort.intake import Cohort
from numpyro_betagos.copynumber.cohort.reference import pool_assays
from numpyro_betagos.copynumber.cohort.run import run_cohort
from numpyro_betagos.copynumber.cohort.stores import Lazy

if TYPE_CHECKING:
    from distributed import Client


def call_cohort(
    cohort: Cohort,
    results: MutableMapping[str, SampleTables],
    *,
    paper: bool,
    regions: pd.DataFrame | str | os.PathLike[str] | None,
    sex: str | Mapping[str, str] | None,
    reference_sex: str | Mapping[str, str] | None,
    neutral: float | Mapping[str, float] | None,
    purity: float | Mapping[str, float] | None,
    ploidy: float | Mapping[str, float] | None,
    client: "Client | None",
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
    progress: bool,
    **settings: Any,
) -> Collected:
    """Keep each sample's tables in ``results``. The other arguments are those of ``call``."""
    regions = options.check_regions(regions)
    shared = options.make_settings(paper, regions, settings)
    cohort = cohort if shared.model.has_waves else cohort.without_alleles()
    sexes = {"sex": sex, "reference_sex": reference_sex}
    levels = {"neutral": neutral, "purity": purity, "ploidy": ploidy}
    given = options.make_samples(cohort.names, cohort.tracks, **sexes, **levels)
    checkpoints = None
    if checkpoint is not None:
        request = options.describe_request(shared, paper, settings)
        checkpoints = Checkpoints(Path(checkpoint), given.values(), shared.regions, request)
        checkpoints.open(resume=resume, overwrite=overwrite)
        shared = options.make_settings(paper, regions, checkpoints.held | settings)
    cohort = clip_ends(cohort, shared.rules.genome)  # Checkpoints know the input as it was given.
    given = options.make_samples(cohort.names, cohort.tracks, **sexes, **levels)
    sizes = {name: size for name, size in cohort.sizes.items() if name not in cohort.failed}
    assays = pool_assays((given[name] for name in sizes), cohort.assays, shared.rules)
    samples = Lazy(sizes, lambda name: given[name]._replace(assay=assays[name]))
    progress = progress and bool(sizes)
    failed = cohort.failed | run_cohort(
        samples, sizes, shared, results, checkpoints=checkpoints, client=client, progress=progress
    )
    finished = Lazy((name for name in sizes if name not in failed), results.__getitem__)
    found = collect(cohort._replace(failed=failed), samples, finished, regions, shared, checkpoints)
    for name, reason in failed.items():
        warnings.warn(f"Sample {name!r} was not called: {reason}", stacklevel=3)
    return found
