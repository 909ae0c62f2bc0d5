"""A verdict on each sample's data."""

import math

import pandas as pd

from numpyro_betagos.copynumber.cohort.intake import Cohort

_MEASURES = ["noise", "wave_height", "wave_length"]
_MOST_EMPTY, _MOST_NOISE, _HIGHEST_WAVES = 0.05, 0.6, 0.15
_MOST_MASKED = 0.3
_UNEVEN = (
    "its depths are raw and uneven, so its calls may be artefacts: correct them for GC content and "
    "mappability with --gc and --mappability, or give --normal"
)


def quality_table(samples: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """Every sample, called or not: ``good``, ``poor`` or ``failed``, its measures, and why.

    One that an earlier release finished has no measures, and so no verdict.
    """
    empty, failed, uneven = cohort.empty, cohort.failed, set(cohort.uneven)
    table = samples.set_index("sample")[_MEASURES].reindex([*samples["sample"], *failed])
    table.insert(0, "empty", [round(empty.get(name, math.nan), 6) for name in table.index])
    masked = {name: n / (n + cohort.sizes.get(name, 0)) for name, n in cohort.masked.items()}
    reasons = [
        failed.get(str(name)) or _faults(row, name in uneven, masked.get(str(name), 0))
        for name, row in table.iterrows()
    ]
    verdicts = [
        "failed" if name in failed else "poor" if reason else None if math.isnan(noise) else "good"
        for name, reason, noise in zip(table.index, reasons, table["noise"], strict=True)
    ]
    table.insert(0, "quality", verdicts)
    table["reason"] = [reason or "-" for reason in reasons]
    if masked:
        table["num_masked"] = [cohort.masked.get(name, 0) for name in table.index]
    return table.reset_index()


def quality_notes(quality: pd.DataFrame, samples: pd.DataFrame) -> list[str]:
    """Name the poor samples, and count the empty bins that were given no weight."""
    notes = []
    if poor := [f"{r.sample} ({r.reason})" for r in quality.itertuples() if r.quality == "poor"]:
        notes.append(f"The data are poor, so events may be missed or false, in {', '.join(poor)}.")
    if (ignored := samples[samples["num_ignored"].astype(float) > 0]).size:
        notes.append(
            f"{ignored['num_ignored'].sum():,} scattered bin(s) without reads were taken for gaps, "
            f"not deletions, in {', '.join(ignored['sample'])}."
        )
    return notes


def _faults(row: pd.Series, is_uneven: bool, masked: float) -> str:
    faults = [
        (is_uneven, _UNEVEN),
        (row["empty"] > _MOST_EMPTY, f"{row['empty']:.0%} of bins are empty"),
        (masked > _MOST_MASKED, f"{masked:.0%} of bins are masked"),
        (row["noise"] > _MOST_NOISE, f"the noise is {row['noise']:.2f}"),
        (row["wave_height"] > _HIGHEST_WAVES, f"the waves are {row['wave_height']:.2f} high"),
    ]
    return "; ".join(text for is_at_fault, text in faults if is_at_fault)
