"""What a user should hear about a finished run."""

import pandas as pd

from numpyro_betagos.posterior.diagnostics import REMEDY

_RHAT_LIMIT = 1.1
_DISPUTED_LIMIT = 0.05
_FAR_FROM_ZERO = 0.2


def without_waves(has_waves: bool) -> list[str]:
    """Say when the settings have chosen the model that takes the noise for independent."""
    text = (
        "With paper, alpha, beta or no innovation, the model has no waves. If the data have, "
        "intervals are too narrow and q-values too low."
    )
    return [] if has_waves else [text]


def far_neutral_levels(samples: pd.DataFrame) -> list[str]:
    """Report the neutral levels that other tools would take for a change."""
    far = samples[samples["neutral_level"].abs() > _FAR_FROM_ZERO]
    if far.empty:
        return []
    levels = [f"{row.sample} ({row.neutral_level:+.2f})" for row in far.itertuples()]
    return [
        f"Calls are measured from a neutral level far from zero in {', '.join(levels)}. Other "
        "tools take zero for neutral: for them, write centred output with --centre."
    ]


def are_unsettled(diagnostics: pd.DataFrame) -> pd.Series:
    """Whether the chains disagree on each chromosome. An absent Y is not called."""
    apart = (diagnostics["rhat_noise"] > _RHAT_LIMIT) | (diagnostics["disputed"] > _DISPUTED_LIMIT)
    return apart & diagnostics["baseline"].notna()


def convergence_problems(diagnostics: pd.DataFrame) -> list[str]:
    """Name the chromosomes whose draws should not be trusted as they are."""
    unsettled = are_unsettled(diagnostics)
    if not unsettled.any():
        return []
    places = (diagnostics["sample"] + " " + diagnostics["chrom"])[unsettled].tolist()
    return [
        f"The chains disagree on {len(places)} of {len(diagnostics)} chromosomes "
        f"({', '.join(places)}). {REMEDY}"
    ]


def lone_probes(outliers: pd.DataFrame) -> list[str]:
    """Count the outliers, and name the farthest."""
    if outliers.empty:
        return []
    order = (outliers["log2"] - outliers["mean"]).abs().sort_values(ascending=False, kind="stable")
    far = outliers.loc[order.index[:3]].itertuples()
    places = [f"{row.sample} {row.chrom}:{row.start}-{row.end} ({row.log2:+.1f})" for row in far]
    return [
        f"{len(outliers):,} lone probe(s) far from their level are listed as outliers, not called. "
        f"The farthest: {', '.join(places)}."
    ]


def empty_regions(region_frequencies: pd.DataFrame) -> list[str]:
    """Name the user's regions in which no sample has a probe."""
    empty = [str(name) for name in region_frequencies.query("num_samples == 0")["name"]]
    return [f"No probe lies in these regions: {', '.join(empty)}."] if empty else []
