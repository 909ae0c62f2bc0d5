"""Run a cohort to its end: resume, dispatch, show progress and checkpoint."""

import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.cohort.checkpoints import Checkpoints
from numpyro_betagos.copynumber.cohort.cluster import call_on_cluster
from numpyro_betagos.copynumber.cohort.groups import Outcome, call_locally

_BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}{postfix}"


def run_cohort(
    samples: list[Sample],
    settings: Settings,
    *,
    checkpoints: Checkpoints | None,
    client: Any,
    progress: bool,
) -> dict[str, Outcome]:
    """Give each sample's outcome, in the order of the samples."""
    outcomes: dict[str, Outcome] = {}
    for sample in samples:
        if checkpoints and (tables := checkpoints.load(sample.name)):
            outcomes[sample.name] = tables
    waiting = [sample for sample in samples if sample.name not in outcomes]
    total = sum(sample.num_probes for sample in samples)
    with tqdm(
        desc=f"Resuming after {len(outcomes)} finished" if outcomes else "Calling",
        total=total,
        initial=total - sum(sample.num_probes for sample in waiting),
        postfix=f"{len(outcomes)}/{len(samples)} samples",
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
                if checkpoints and not isinstance(outcome, str):
                    checkpoints.save(name, outcome)
            outcomes |= finished
            bar.set_postfix_str(f"{len(outcomes)}/{len(samples)} samples")
    return {sample.name: outcomes[sample.name] for sample in samples}
