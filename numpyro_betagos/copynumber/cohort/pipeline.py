"""Run a plan to its result: resume, dispatch, show progress, checkpoint and collect."""

import sys
import warnings
from collections.abc import MutableMapping
from typing import TYPE_CHECKING

from tqdm import tqdm

from numpyro_betagos.copynumber.calling.summaries import SampleTables
from numpyro_betagos.copynumber.cohort.cluster import call_on_cluster
from numpyro_betagos.copynumber.cohort.collect import Collected, collect
from numpyro_betagos.copynumber.cohort.groups import call_again, call_locally
from numpyro_betagos.copynumber.cohort.plan import RunPlan
from numpyro_betagos.copynumber.cohort.reference import pool_assays
from numpyro_betagos.copynumber.cohort.stores import Lazy
from numpyro_betagos.copynumber.sampling.draws import DRAWS

if TYPE_CHECKING:
    from distributed import Client

Results = MutableMapping[str, SampleTables]

_BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}{postfix}"


def call_cohort(
    plan: RunPlan, results: Results, client: "Client | None", progress: bool
) -> Collected:
    """Keep each sample's tables in ``results``. The other arguments are those of ``call``."""
    cohort, given, sizes = plan.cohort, plan.samples, plan.sizes
    assays = pool_assays((given[name] for name in sizes), cohort.assays, plan.settings.rules)
    plan = plan._replace(samples=Lazy(sizes, lambda name: given[name]._replace(assay=assays[name])))
    failed = cohort.failed | _call_each(plan, results, client, progress and bool(sizes))
    finished = Lazy((name for name in sizes if name not in failed), results.__getitem__)
    found = collect(plan._replace(cohort=cohort._replace(failed=failed)), finished)
    for name, reason in failed.items():
        warnings.warn(f"Sample {name!r} was not called: {reason}", stacklevel=3)
    return found


def _call_each(
    plan: RunPlan, results: Results, client: "Client | None", progress: bool
) -> dict[str, str]:
    """Put each sample's tables in ``results``, and return why the others have none."""
    samples, sizes = plan.samples, plan.sizes
    settings, checkpoints = plan.settings, plan.checkpoints
    for name in samples:
        if checkpoints and (tables := checkpoints.load(name)):
            is_stale = DRAWS in tables
            results[name] = call_again(samples[name], tables, settings) if is_stale else tables
    waiting = Lazy((name for name in samples if name not in results), samples.__getitem__).values()
    failed: dict[str, str] = {}
    probes_done = sum(sizes[name] for name in results)
    with tqdm(
        desc=f"Resuming after {len(results)} finished" if results else "Calling",
        total=sum(sizes.values()),
        initial=probes_done,
        postfix=f"{len(results)}/{len(samples)} samples",
        bar_format=_BAR,
        mininterval=0.5 if sys.stderr.isatty() else 10,  # Spare log files.
        disable=not progress,
    ) as bar:
        locally = call_locally(waiting, settings, bar.update)
        for finished in locally if client is None else call_on_cluster(waiting, settings, client):
            for name, outcome in finished.items():
                probes_done += sizes[name]
                if isinstance(outcome, str):
                    failed[name] = outcome
                    continue
                if checkpoints:
                    checkpoints.save(name, outcome)
                results[name] = {key: table for key, table in outcome.items() if key != DRAWS}
            bar.update(probes_done - bar.n)
            bar.set_postfix_str(f"{len(results) + len(failed)}/{len(samples)} samples")
    return {name: failed[name] for name in samples if name in failed}
