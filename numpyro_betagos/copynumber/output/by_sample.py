"""A cohort's tables with a column for each sample, in the layouts that cBioPortal imports."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.builds import ACROCENTRIC, CENTROMERES, LENGTHS
from numpyro_betagos.copynumber.calling.sex import human_names

_USUAL_BUILD = "GRCh38"
_OVERSHOOT = 1.1  # Other human builds, and wide bins, stay within this.
_LEAST_COVERED, _MOST = 0.2, 0.5  # of an arm's bases, and of those that are covered
_CODES = {"loss": -1, "neutral": 0, "gain": 1, "amplification": 2}
_SEVERITY = {-2: 0, 2: 1, -1: 2, 1: 3, 0: 4}


def arms_by_sample(segments: pd.DataFrame, build: str | None) -> pd.DataFrame:
    """``Gain`` or ``Loss`` if most of an arm is, else ``Unchanged``; NaN if little is covered."""
    arms, samples = _arms(segments, build), segments["sample"].unique()
    parts = segments.dropna(subset="baseline").merge(arms, on="chrom")
    bases = parts[["end", "last"]].min(axis=1) - parts[["start", "first"]].max(axis=1) + 1
    share = bases.clip(lower=0) / (parts["last"] - parts["first"] + 1)
    sign = np.sign(parts["call"].map(_CODES))
    shares = pd.DataFrame({"all": share, "Gain": share * (sign > 0), "Loss": share * (sign < 0)})
    totals = shares.groupby([parts["arm"], parts["sample"]]).sum()
    totals = totals[totals["all"] >= _LEAST_COVERED]
    status = pd.Series("Unchanged", totals.index)
    for name in ("Gain", "Loss"):
        status[totals[name] > _MOST * totals["all"]] = name
    table = status.unstack().reindex(arms["arm"].unique(), columns=samples).dropna(how="all")
    names = table.index.to_numpy(object)
    about = pd.DataFrame({"ENTITY_STABLE_ID": names + "_status", "NAME": names})
    return pd.concat([about, table.reset_index(drop=True)], axis=1)


def genes_by_sample(genes: Callable[[str], pd.DataFrame], samples: Iterable[str]) -> pd.DataFrame:
    """From -2 for a deep deletion to 2 for an amplification. ``genes`` gives a sample's rows.

    They are genes or named regions. Of several with one name, the most severely altered counts.
    """
    columns = {}
    for sample in samples:
        rows = genes(sample).dropna(subset="call")
        rows = rows.dropna(subset="baseline") if "baseline" in rows else rows
        code = rows["call"].map(_CODES) - rows["deep_deletion"].eq(True)
        code = code.set_axis(rows["gene" if "gene" in rows else "name"]).astype("Int8")
        code = code.sort_values(key=lambda own: own.map(_SEVERITY))
        columns[sample] = code[~code.index.duplicated()]
    table = pd.DataFrame(columns).sort_index()
    return table.rename_axis("Hugo_Symbol").reset_index(allow_duplicates=True)


def _arms(segments: pd.DataFrame, build: str | None) -> pd.DataFrame:
    """Each arm's ``first`` and ``last`` base. Another genome than ours has whole chromosomes."""
    extent = segments.groupby("chrom", sort=False).agg(first=("start", "min"), last=("end", "max"))
    names, lengths = human_names(segments), LENGTHS[build or _USUAL_BUILD]
    reach = [extent.loc[chrom, "last"] / lengths[name] for chrom, name in names.items()]
    if not build and not _LEAST_COVERED < max(reach, default=0) < _OVERSHOOT:
        return extent.assign(arm=extent.index).reset_index()
    arms, centromeres = {}, CENTROMERES[build or _USUAL_BUILD]
    for chrom in filter(names.__contains__, extent.index):
        if (name := names[chrom]) not in ACROCENTRIC:
            arms[f"{name}p", chrom] = 1, centromeres[name]
        arms[f"{name}q", chrom] = centromeres[name] + 1, lengths[name]
    rows = [(*key, *ends) for key, ends in arms.items()]
    return pd.DataFrame(rows, columns=["arm", "chrom", "first", "last"])
