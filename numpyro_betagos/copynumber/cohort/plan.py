"""From a cohort that has been taken in to a run that can begin. Bad options are refused here.

Nothing that this imports loads NumPyro or a part of SciPy. The command loads those later, while
another thread loads the sampler's programs.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.alleles.marks import find_marks
from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from numpyro_betagos.copynumber.cohort.ends import clip_ends
from numpyro_betagos.copynumber.cohort.intake import Cohort
from numpyro_betagos.copynumber.sampling import model


class RunPlan(NamedTuple):
    """The input, its samples with what the user said of each, and what they all share."""

    cohort: Cohort
    samples: Mapping[str, Sample]
    regions: pd.DataFrame
    settings: Settings
    checkpoints: Checkpoints | None

    @property
    def sizes(self) -> dict[str, int]:
        """The number of probes of each sample that can be called."""
        return {name: n for name, n in self.cohort.sizes.items() if name not in self.cohort.failed}

    def prepare_sampler(self) -> None:
        """Start on the programs of a lone sample, in whose run they are a large part."""
        if len(self.sizes) == 1:
            name, tracks, *_ = self.samples[next(iter(self.sizes))]
            ratios = {chrom: (track.log2, None) for chrom, track in tracks.items()}
            profile = model.SampleRatios(name, ratios, find_marks(tracks))
            model.prepare_sampler([profile], self.settings.model)


def plan_run(
    cohort: Cohort,
    said: Mapping[str, object],
    *,
    paper: bool,
    regions: pd.DataFrame | str | os.PathLike[str] | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
    **settings: Any,
) -> RunPlan:
    """Check the arguments of ``call``, and open the checkpoints.

    ``said`` has those arguments that may differ between samples, such as ``sex``.
    """
    regions = options.check_regions(regions)
    shared = options.make_settings(paper, regions, settings)
    cohort = cohort if shared.model.has_waves else cohort.without_alleles()
    samples = options.make_samples(cohort.names, cohort.tracks, **said)
    checkpoints = None
    if checkpoint is not None:
        request = options.describe_request(shared, paper, settings)
        checkpoints = Checkpoints(Path(checkpoint), samples.values(), shared.regions, request)
        checkpoints.open(resume=resume, overwrite=overwrite)
        shared = options.make_settings(paper, regions, checkpoints.held | settings)
    cohort = clip_ends(cohort, shared.rules.genome)  # Checkpoints know the input as it was given.
    samples = options.make_samples(cohort.names, cohort.tracks, **said)
    return RunPlan(cohort, samples, regions, shared, checkpoints)
