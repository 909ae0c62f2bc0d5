"""What a user should hear about the sexes and the baselines of X and Y."""

import pandas as pd

from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes

_X_STEPS = {("male", "female"): -1.0, ("female", "male"): 1.0}
_ABSENT_Y, _PRESENT_Y = -1.5, -0.3
_LIKE_OTHER_SEX = 0.3
_COMPRESSED, _DOUBTFUL = 0.15, 0.05
_ENDS = (3_000_000, 154_900_000)  # In any human build, the pseudoautosomal regions lie beyond.


def sex_notes(
    samples: pd.DataFrame, runs: pd.DataFrame, told: list[str], rules: CallRules
) -> list[str]:
    """Report guesses, baselines that are uncertain, and data that contradict the given sexes.

    ``told`` names the samples for which either sex was given.
    """
    guessed = samples[samples["sex_guessed"]].groupby(["sex", "reference_sex"])["sample"]
    notes = [
        f"Guessed from X and Y: {sex} sample, {reference} reference, for {', '.join(names)}. "
        "Give the sexes if you know them: a lost or gained X looks the same."
        for (sex, reference), names in guessed
    ]
    scale, sex = rules.compression or 1.0, samples["sex"]
    pairs = zip(sex, samples["reference_sex"], strict=True)
    expected = pd.Series([_X_STEPS.get(pair, 0.0) * scale for pair in pairs], samples.index)
    is_told = samples["sample"].isin(told)
    x, y, normal = samples["x_offset"], samples["y_offset"], samples["x_normal_offset"]

    def note(rows: pd.Series, text: str, detail: str = "") -> None:
        found = samples.assign(expected=expected)[rows].to_dict("records")
        if names := [f"{row['sample']}{detail.format(**row)}" for row in found]:
            notes.append(text.format(", ".join(names)))

    unknown = (sex == "unknown") | (samples["reference_sex"] == "unknown")
    note(
        unknown & (x.abs() > _LIKE_OTHER_SEX),
        "Most of X is away from neutral in {}, and is called like an autosome. If sample and "
        "reference differ in sex, give the sexes.",
    )
    note(
        ((normal - expected).abs() > _COMPRESSED) | (samples["x_doubt"] > _DOUBTFUL),
        "The baseline of X is uncertain in {}. Arrays compress ratios, and an X that is altered as "
        "a whole looks the same. To settle it, give --compression: 1 for sequencing.",
        " (X is at {x_offset:+.2f}, far from {expected:+g}; called against {x_normal_offset:+.2f})",
    )
    steps = (x / scale).round()
    as_other = (steps.abs() <= 1) & (steps * scale != expected) & ((x / scale - steps).abs() < 0.2)
    note(
        as_other & ~unknown & is_told,
        "X contradicts the sexes in {}, unless all of it is altered. For CNVkit's files the "
        "reference is female, whatever the normals were, unless it was built with -y.",
        " (at {x_offset:+.2f}, not {expected:+g})",
    )
    note(
        is_told & (sex == "male") & (y < _ABSENT_Y * scale),
        "Y contradicts the sex of {}, unless it is lost: a male has one.",
    )
    note(
        (sex == "female") & (samples["reference_sex"] == "male") & (y > _PRESENT_Y * scale),
        "Y contradicts the sex of {}: a female has none.",
    )
    if rules.genome is None:
        on_x = [name for name, kind in sex_chromosomes(runs).items() if kind == "X"]
        at_end = runs["chrom"].isin(on_x) & ((runs["end"] < _ENDS[0]) | (runs["start"] > _ENDS[1]))
        neutral = runs["sample"].map(samples.set_index("sample")["neutral_level"])
        at_end &= (runs["mean"] - neutral.astype(float)).abs() < _LIKE_OTHER_SEX
        note(
            samples["sample"].isin(runs["sample"][at_end]) & (expected != 0),
            "An end of X is called in {}, and may be pseudoautosomal. Give --genome.",
        )
    return notes
