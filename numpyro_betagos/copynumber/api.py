"""From a table of log2 ratios to copy-number calls, in one call."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from numpyro_betagos.copynumber.cohort.companions import Companions, Sources
from numpyro_betagos.copynumber.cohort.intake import take_in
from numpyro_betagos.copynumber.cohort.pipeline import call_cohort
from numpyro_betagos.copynumber.cohort.plan import plan_run
from numpyro_betagos.copynumber.readers.tracks import Source
from numpyro_betagos.copynumber.result import Calls

if TYPE_CHECKING:
    from distributed import Client


def call(
    table: pd.DataFrame,
    *,
    paper: bool = False,
    regions: pd.DataFrame | str | os.PathLike[str] | None = None,
    sex: str | Mapping[str, str] | None = None,
    reference_sex: str | Mapping[str, str] | None = None,
    neutral: float | Mapping[str, float] | None = None,
    purity: float | Mapping[str, float] | None = None,
    ploidy: float | Mapping[str, float] | None = None,
    normal: Sources = None,
    gc: Source | None = None,
    mappability: Source | None = None,
    alleles: Sources = None,
    normal_alleles: Sources = None,
    exclude: str | Iterable[str] | None = None,
    drop_low_coverage: bool = False,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Calls:
    """Segment copy-number profiles and call losses, gains and amplifications.

    Each chromosome of each sample is a sequence of runs, seen through waves and noise. Their levels
    come from a few states that the sample shares. A second model finds how far apart the sample's
    copy numbers lie. In a posterior draw, a probe is lost or gained if its level is nearer to
    another copy number than to the normal one. It is called so if that holds in more than
    ``min_probability`` of the draws.

    Args:
        table: Columns ``sample``, ``chrom``, ``start`` and ``end`` (1-based and closed) or ``pos``,
            ``log2``, and optionally ``weight``; as from :func:`read_profiles`. With ``baf``, and
            optionally ``genotype``, purity, ploidy and the copies of each allele are estimated.
        paper: Use the model of Airoldi et al. (2014, section 6) and its thresholds:
            Beta(3, 1), Gaussian noise, no innovation and no waves. The neutral level and the
            amplification cutoff are taken once for each sample, not in each iteration.
        regions: A BED file, or a table of ``chrom``, ``start``, ``end`` (1-based and closed) and
            optionally ``name``, to test in every sample.
        sex: ``"female"`` or ``"male"``, for all samples or by name. Guessed if not given.
        reference_sex: The same for the reference against which the ratios were taken. One guess
            serves the whole run. CNVkit's is female, unless it was built with ``-y``.
        neutral: The neutral log2 level, for all samples or by name. Estimated if not given.
        purity: The share of tumour cells, for all samples or by name. With ``ploidy``, it gives
            segments and genes a whole copy number, from which the calls follow. Without both or
            alleles, there are ranked candidates.
        ploidy: The tumour cells' mean copy number, likewise.
        normal: A normal sample in the same bins, or a list of several, by which every sample is
            divided. Each is a file, a table, or the name of a sample in ``table``.
        gc: The GC content to correct for: a WIG or BED file, or a table of ``chrom``, ``start``,
            ``end`` and ``gc``. Without it, a column ``gc`` of ``table`` is used.
        mappability: The same for mappability. Bins that cannot be trusted are masked.
        alleles: Files or tables of the samples' allele fractions or counts, if ``table`` has none.
        normal_alleles: Those of their matched normals, which give the genotypes; or the names of
            samples in ``alleles``.
        exclude: Contigs to leave out: names, patterns such as ``"*_random"``, or ``"non-primary"``.
        drop_low_coverage: Leave out every bin without reads. By default a long run of them is a
            deletion, and scattered ones have no weight.
        client: A ``dask.distributed.Client`` on which to run the samples.
        checkpoint: A folder in which to keep each finished sample.
        resume: Continue the run in ``checkpoint``, if there is one. Finished samples are not
            sampled again, even if the options for the calls have changed.
        overwrite: Replace the run in ``checkpoint``, if there is one.
        progress: Show a progress bar.
        **settings: For the calls: ``min_probability`` (0.5); ``region_fraction`` (0.5), the share
            of its probes that makes a region altered; and ``credible_mass`` (0.95). In place of the
            sample's own cutoffs, as log2 distances from neutral: ``threshold`` for a gain or loss,
            ``deep_threshold`` for a deep deletion, and ``amplification_floor`` and
            ``amplification_ceiling`` for a focal and a broad amplification. ``amplification_sd``
            puts the last two so many standard deviations above the sample's gains. For X and Y:
            ``genome``, the build whose pseudoautosomal regions to allow for, and ``compression``,
            the log2 step that the platform shows between one copy and two. For the segments:
            ``segment_penalty`` (5) and ``segment_step`` (0); higher values merge more. For the
            model: ``alpha``, ``beta``, ``innovation``, ``df``, ``num_warmup``, ``num_samples``,
            ``num_chains``, ``seed``, ``memory_budget`` and ``sweep``.

    Returns:
        The tables, with methods to plot and write them. A sample that could not be called is
        left out, with a warning, and listed in ``failed``.

    Raises:
        ValueError: if no sample can be called, or ``resume`` meets other input or another model.

    Example:
        >>> import numpy as np, pandas as pd
        >>> level = np.repeat([0.0, 0.6, 0.0], [40, 20, 40])
        >>> log2 = np.random.default_rng(0).normal(level, 0.05)
        >>> table = pd.DataFrame({"sample": "a", "chrom": "1", "pos": range(1, 101), "log2": log2})
        >>> call(table, progress=False).runs[["start", "end", "call"]].values.tolist()
        [[41, 60, 'gain']]
    """
    if resume and checkpoint is None:
        raise ValueError("resume needs checkpoint, the folder in which the run was kept.")
    if client is not None and not hasattr(client, "nthreads"):
        raise TypeError("client must be a dask.distributed.Client, such as Client(address).")
    companions = Companions(normal, gc, mappability, alleles, normal_alleles)
    sexes = {"sex": sex, "reference_sex": reference_sex}
    plan = plan_run(
        take_in([table], exclude, drop_low_coverage, dict, companions),
        {**sexes, "neutral": neutral, "purity": purity, "ploidy": ploidy},
        paper=paper,
        regions=regions,
        checkpoint=checkpoint,
        resume=resume,
        overwrite=overwrite,
        **settings,
    )
    return call_cohort(plan, {}, client, progress).whole()
