"""Copy numbers for the samples whose purity and ploidy are given, and candidates for the others."""

from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber.absolute.candidates import COLUMNS, rank_candidates
from numpyro_betagos.copynumber.absolute.copies import adjusted_ploidy, whole_copies
from numpyro_betagos.copynumber.absolute.mixture import Spectrum, Tumour
from numpyro_betagos.copynumber.cohort.notes import some

_POOR_FIT = 0.6


class Absolute(NamedTuple):
    """The tables with any copy numbers added, the candidates, and what the user should hear."""

    segments: pd.DataFrame
    genes: pd.DataFrame
    samples: pd.DataFrame
    candidates: pd.DataFrame
    notes: list[str]


def add_copy_numbers(
    segments: pd.DataFrame,
    genes: pd.DataFrame,
    samples: pd.DataFrame,
    tumours: dict[str, Tumour],
    mass: float,
) -> Absolute:
    """Work from the tables alone, so that a finished run can be resumed with another pair."""
    tables = segments, genes
    rows = [table.groupby("sample").indices for table in tables]
    found: tuple[list[pd.DataFrame], ...] = [], []
    ranked, used, halves, poor = [], {}, [], []
    for about in samples.itertuples():
        name = str(about.sample)
        own = [table.iloc[index.get(name, [])] for table, index in zip(tables, rows, strict=True)]
        spectrum, (purity, ploidy) = Spectrum.of(own[0]), tumours[name]
        if purity is None or ploidy is None:
            ranked.append(rank_candidates(spectrum, tumours[name]).assign(sample=name))
            halves += [name] if purity or ploidy else []
            continue
        used[name] = Tumour(purity, ploidy := round(adjusted_ploidy(spectrum, purity, ploidy), 3))
        for parts, table in zip(found, own, strict=True):
            parts.append(whole_copies(table, about, spectrum.centre, purity, ploidy, mass))
        size = own[0]["num_probes"]
        if (found[0][-1]["p_copy_number"] * size).sum() < _POOR_FIT * size.sum():
            poor.append(name)
    if used:
        segments, genes = (t.join(pd.concat(parts)) for t, parts in zip(tables, found, strict=True))
        samples = samples.join(pd.DataFrame(used.values(), list(used), Tumour._fields), on="sample")
    columns = ["sample", *COLUMNS]
    candidates = pd.concat(ranked, ignore_index=True) if ranked else pd.DataFrame(columns=columns)
    notes = []
    if halves:
        notes.append(
            f"Copy numbers need both purity and ploidy. For {some(halves)}, the candidates are "
            "those near the one that was given."
        )
    if poor:
        notes.append(
            f"Much of {some(poor)} lies between whole copy numbers at the given purity and ploidy. "
            "Leave them out to see the candidates."
        )
    return Absolute(segments, genes, samples, candidates[columns], notes)
