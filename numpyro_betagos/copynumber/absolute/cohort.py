"""Each sample's purity and ploidy: as fitted to its alleles, as given, or as ranked candidates."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber.absolute.candidates import COLUMNS, adjusted_ploidy, rank_candidates
from numpyro_betagos.copynumber.absolute.copies import whole_copies
from numpyro_betagos.copynumber.absolute.mixture import Spectrum, Tumour
from numpyro_betagos.copynumber.absolute.states import PAIR_COLUMNS
from numpyro_betagos.copynumber.calling.ladder import Ladder
from numpyro_betagos.copynumber.calling.rules import CallRules

_POOR_FIT, _CLEAR = 0.6, 0.9


# From some of a sample's ranges to their copy numbers.
Copies = Callable[[pd.DataFrame], pd.DataFrame]


class Absolute(NamedTuple):
    """The samples, the candidates, how to find copy numbers, and what the user should hear."""

    samples: pd.DataFrame
    candidates: pd.DataFrame
    copies: dict[str, Copies]
    notes: list[str]
    has_alleles: bool

    def with_copy_numbers(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the columns to segments or genes, if any sample of the run has them."""
        if self.has_alleles:
            missing = {key: kind for key, kind in PAIR_COLUMNS.items() if key not in table}
            table = table.reindex(columns=[*table, *missing]).astype(missing)
        if not self.copies:
            return table
        rows = table.groupby("sample").indices
        names = [name for name in rows if name in self.copies] or list(self.copies)[:1]
        found = pd.concat(self.copies[n](table.iloc[rows.get(n, [])]) for n in names)
        return table.fillna(found) if self.has_alleles else table.join(found)


def fit_tumours(
    segments: pd.DataFrame,
    samples: pd.DataFrame,
    ladders: pd.DataFrame,
    estimates: pd.DataFrame,
    solutions: pd.DataFrame,
    tumours: dict[str, Tumour],
    rules: CallRules,
) -> Absolute:
    """Work from the tables. A sample that was stored without its draws has no ladder yet.

    Samples with alleles have their ``estimates``, ``solutions`` and copy numbers already.
    """
    fields = ladders.reindex(columns=["sample", *Ladder._fields])
    known = {name: Ladder(*own) for name, *own in fields.to_numpy()}
    rows, copies = segments.groupby("sample").indices, dict[str, Copies]()
    ranked, used, halves, poor = [], {}, [], []
    for name, about in samples.set_index("sample").drop(estimates["sample"]).iterrows():
        own = segments.iloc[rows[name]]
        spectrum, (purity, ploidy) = Spectrum.of(own), tumours[name]
        if purity is None or ploidy is None:
            ranked.append(rank_candidates(spectrum, tumours[name]).assign(sample=name))
            halves += [name] if purity or ploidy else []
            continue
        if (ladder := known.get(name)) is None:
            ploidy = round(adjusted_ploidy(spectrum, purity, ploidy), 3)
            ladder = Ladder(math.nan, 2, purity, ploidy, spectrum.centre)
        used[name], size = Tumour(purity, round(ladder.ploidy, 3)), own["num_probes"]
        mass, by_call = rules.credible_mass, name in known and rules.follow_the_ladder
        copies[name] = partial(whole_copies, about=about, ladder=ladder, mass=mass, by_call=by_call)
        if (copies[name](own)["p_copy_number"] * size).sum() < _POOR_FIT * size.sum():
            poor.append(name)
    given = pd.DataFrame(used.values(), list(used), Tumour._fields)
    if found := [own for own in (given, estimates.set_index("sample")) if len(own)]:
        samples = samples.join(pd.concat(found), on="sample")
    columns = list(dict.fromkeys(["sample", *COLUMNS, *solutions]))
    ranked += [solutions] * bool(len(solutions))
    candidates = pd.concat(ranked, ignore_index=True) if ranked else pd.DataFrame(columns=columns)
    notes = _of_estimates(estimates, solutions) if len(estimates) else []
    if halves:
        notes.append(
            f"Copy numbers need both purity and ploidy. For {', '.join(halves)}, the candidates "
            "are those near the one that was given."
        )
    if poor:
        notes.append(
            f"Much of {', '.join(poor)} lies between whole copy numbers at the given purity and "
            "ploidy. Leave them out to see the candidates."
        )
    return Absolute(samples, candidates[columns], copies, notes, bool(len(estimates)))


def _of_estimates(estimates: pd.DataFrame, solutions: pd.DataFrame) -> list[str]:
    """Give each estimate, and name the samples in which it deserves a look."""
    is_quiet, notes = estimates["purity"].isna(), []
    found = [
        f"{row.sample} (purity {row.purity:.2f}, ploidy {row.ploidy:.2f})"
        for row in estimates[~is_quiet].itertuples()
    ]
    poor = solutions.query(f"rank == 1 and explained < {_POOR_FIT}") if found else solutions
    for text, names in [
        ("From the allele fractions: {}.", found),
        ("Too little of {} is altered to tell a purity.", estimates["sample"][is_quiet]),
        (
            "Another purity and ploidy fits {} too: see the candidates, and choose with --ploidy.",
            estimates["sample"][estimates["solution_weight"] < _CLEAR],
        ),
        ("Much of {} lies between whole copy numbers, so its purity is in doubt.", poor["sample"]),
    ]:
        notes += [text.format(", ".join(names))] * bool(len(names))
    return notes
