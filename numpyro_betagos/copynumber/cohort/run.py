"""Run a cohort to its end: resume, dispatch, show progress and checkpoint."""

import sys
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

from tqdm import tqdm

from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.calling.sample import SampleTables
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from numpyro_betagos.copynumber.cohort.cluster import call_on_cluster
from numpyro_betagos.copynumber.cohort.groups import Outcome, call_again, call_locally
from numpyro_betagos.copynumber.cohort.stores import Lazy
from numpyro_betagos.copynumber.sampling.draws import DRAWS

_BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}{postfix}"


def run_cohort(
    samples: Mapping[str, Sample],
    sizes: dict[str, int],
    settings: Settings,
    results: MutableMapping[str, SampleTables],
    *,
    checkpoints: Checkpoints | None,
    client: Any,
    progress: bool,
) -> dict[str, str]:
    """Put each sample's tables in ``results``, and return why the others have none."""
    for name in samples:
        if checkpoints and (tables := checkpoints.load(name)):
            is_stale = DRAWS in tables
            results[name] = call_again(samples[name], tables, settings) if is_stale else tables
    waiting = Lazy((name for name in samples if name not in results), samples.__getitem__).values()
    failed: dict[str, str] = {}
    with tqdm(
        desc=f"Resuming after {len(results)} finished" if results else "Calling",
        total=sum(sizes.values()),
        initial=sum(sizes[name] for name in results),
        postfix=f"{len(results)}/{len(samples)} samples",
        bar_format=_BAR,
        mininterval=0.5 if sys.stderr.isatty() else 10,  # Spare log files.
        disable=not progress,
    ) as bar:
        groups: Iterator[dict[str, Outcome]] = (
            call_locally(waiting, settings, bar.update)
            if client is None
            else call_on_cluster(waiting, settings, bar.update, client)
        )
        for finished in groups:
            for name, outcome in finished.items():
                if isinstance(outcome, str):
                    failed[name] = outcome
                    continue
                if checkpoints:
                    checkpoints.save(name, outcome)
                results[name] = {key: table for key, table in outcome.items() if key != DRAWS}
            bar.set_postfix_str(f"{len(results) + len(failed)}/{len(samples)} samples")
    return {name: failed[name] for name in samples if name in failed}
