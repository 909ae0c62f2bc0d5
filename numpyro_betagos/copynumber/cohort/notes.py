"""What a user should hear about a finished run."""

import pandas as pd

_RHAT_LIMIT = 1.1
_DISPUTED_LIMIT = 0.05
_FAR_FROM_ZERO = 0.2
_X_LIKE_OTHER_SEX = 0.3
_SURE = 0.05
_NAMED = 5


def guesses(samples: pd.DataFrame) -> list[str]:
    """Report sexes that were guessed or are in doubt, and neutral levels that are far from zero."""
    guessed = samples[samples["sex_guessed"]].groupby(["sex", "reference_sex"])["sample"]
    notes = [
        f"Guessed from X and Y: {sex} sample, {reference} reference, for {some(names.tolist())}. "
        "Give the sexes if you know them: a lost or gained X looks the same."
        for (sex, reference), names in guessed
    ]
    doubtful = (samples["sex"] == "unknown") & (samples["x_offset"].abs() > _X_LIKE_OTHER_SEX)
    if doubtful.any():
        notes.append(
            f"Most of X is away from neutral in {some(samples['sample'][doubtful].tolist())}, and "
            "is called like an autosome. If sample and reference differ in sex, give the sexes."
        )
    far = samples[samples["neutral_level"].abs() > _FAR_FROM_ZERO]
    if len(far):
        levels = [f"{row.sample} ({row.neutral_level:+.2f})" for row in far.itertuples()]
        notes.append(f"Calls are measured from a neutral level far from zero in {some(levels)}.")
    return notes


def convergence_problems(diagnostics: pd.DataFrame) -> list[str]:
    """Name the chromosomes whose draws should not be trusted as they are."""
    unsettled = (diagnostics["rhat_noise"] > _RHAT_LIMIT) | (
        diagnostics["disputed"] > _DISPUTED_LIMIT
    )
    if not unsettled.any():
        return []
    places = (diagnostics["sample"] + " " + diagnostics["chrom"])[unsettled].tolist()
    return [
        f"The chains disagree on {len(places)} of {len(diagnostics)} chromosomes "
        f"({some(places)}). Raise num_warmup and num_samples."
    ]


def runs_without_segments(runs: pd.DataFrame, segments: pd.DataFrame) -> list[str]:
    """Count the confident calls that a reader of the segments alone would miss."""
    sure = runs[runs["q_value"] <= _SURE]
    if sure.empty:
        return []
    middles = sure.assign(start=(sure["start"] + sure["end"]) // 2).sort_values("start")
    pairs = pd.merge_asof(
        middles, segments.sort_values("start"), on="start", by=["sample", "chrom"]
    )
    missed = (pairs["call_y"] == "neutral").sum()
    if not missed:
        return []
    return [
        f"{missed} of {len(sure)} runs of calls with q <= {_SURE} are too short or faint to be "
        "segments. See the table of runs, or lower segment_penalty."
    ]


def some(names: list[str]) -> str:
    """List the first few names and count the rest."""
    rest = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + rest
