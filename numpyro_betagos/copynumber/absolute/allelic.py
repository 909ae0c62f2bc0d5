"""A sample with allele fractions: its solutions, its ladder, and the states of its stretches."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from numpyro_betagos.copynumber.absolute.mixture import Tumour, autosomal, copies_at
from numpyro_betagos.copynumber.absolute.pairs import TOTAL, PairModel, Stretches
from numpyro_betagos.copynumber.absolute.solutions import Mode, find_modes
from numpyro_betagos.copynumber.absolute.states import PairPosterior, state_chances, weigh_pairs
from numpyro_betagos.copynumber.alleles.imbalance import imbalance_likelihoods
from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.cutoffs import Baseline
from numpyro_betagos.copynumber.calling.diagnostics import one_row
from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.ladder import Ladder
from numpyro_betagos.copynumber.calling.summaries import Columns, concatenate

# Changes say nothing of a tumour unless, at one of these probabilities, they cover this share.
_QUIET = (0.99, 0.02), (0.5, 0.1)
_MOST_LISTED = 5


class AllelicFit(NamedTuple):
    """The rough segments of all chromosomes, what the data say of each, and the solutions."""

    table: pd.DataFrame
    stretches: Stretches
    autosomes: Stretches
    modes: list[Mode]
    ladder: Ladder

    def states(self, chrom: str, baseline: Baseline, germline: int) -> PairPosterior:
        """Those of one chromosome, of whose inner part normal cells have ``germline`` copies."""
        rows = (self.table["chrom"] == chrom).to_numpy()
        own, table = self.stretches.at(rows), self.table[rows]
        edges = np.append(0, table["stop"])
        middle = (edges[:-1] + edges[1:] - 1) // 2
        offset = baseline.nearest(middle, own.level) - self.ladder.neutral
        own = own._replace(level=own.level - np.nan_to_num(offset))
        germlines = np.where(baseline.is_inner(middle), germline, 2)
        return weigh_pairs(
            own, self.autosomes, self.modes[0], self.ladder, edges, germlines, offset
        )

    def describe(self, mass: float, is_given: bool) -> dict[str, Columns]:
        """The estimate with its intervals, and the solutions. A quiet genome has neither."""
        best, tails = self.modes[0], {"": 0.5, "_lower": (1 - mass) / 2, "_upper": (1 + mass) / 2}
        weight = softmax([mode.log_evidence for mode in self.modes])
        verdicts = [_Verdict.of(mode, self.autosomes) for mode in self.modes[:_MOST_LISTED]]
        estimate = {
            name + ending: round(best.quantile(name, q), 3)
            for name in Tumour._fields
            for ending, q in tails.items()
        }
        estimate["solution_weight"] = round(weight[0], 3)
        rows = [
            one_row(
                rank=k + 1,
                **{name: round(mode.quantile(name, 0.5), 3) for name in Tumour._fields},
                score=round(mode.log_evidence - best.log_evidence, 3),
                explained=round(verdict.explained, 3),
                weight=round(weight[k], 3),
                ratio_compression=round(mode.quantile("ratio_compression", 0.5), 3),
                baf_compression=round(mode.quantile("baf_compression", 0.5), 3),
            )
            for k, (mode, verdict) in enumerate(zip(self.modes, verdicts, strict=False))
        ]
        if verdicts[0].is_quiet and not is_given:
            unknown = {"purity": np.nan, "purity_lower": 0.0, "purity_upper": 1.0}
            return {"estimate": one_row(**estimate | unknown | {"solution_weight": np.nan})}
        return {"estimate": one_row(**estimate), "solutions": concatenate(rows)}


class _Verdict(NamedTuple):
    """A solution's commonest copy number, the share of probes at whole pairs, and if few change."""

    commonest: int
    explained: float
    is_quiet: bool

    @classmethod
    def of(cls, mode: Mode, autosomes: Stretches) -> "_Verdict":
        share = autosomes.share / autosomes.share.sum()
        states = state_chances(autosomes, autosomes, mode)
        usual = np.argmax(share @ states[:, :-1])
        commonest = np.bincount(TOTAL, share @ states[:, :-1]).argmax()
        is_quiet = all(share @ (1 - states[:, usual] > chance) < most for chance, most in _QUIET)
        return cls(int(commonest), float(share @ (states[:, -1] < 0.5)), is_quiet)


def fit_alleles(sample: Sample, table: pd.DataFrame) -> AllelicFit:
    """Fit a sample's rough segments. Unless a neutral level is given, the commonest is normal."""
    sites, segment = _by_segment({c: t.sites for c, t in sample.tracks.items() if t.sites}, table)
    share = (table["num_probes"] / table["num_probes"].sum()).to_numpy()
    likelihood = imbalance_likelihoods(sites, segment, len(table))
    stretches = Stretches(table["mean"].to_numpy(), table["variance"].to_numpy(), share, likelihood)
    autosomes = stretches.at(autosomal(table).index.to_numpy())
    modes = find_modes(autosomes, sites.are_counted, Tumour(sample.purity, sample.ploidy))
    best = modes[0].median
    purity, ploidy, compression = (float(field[0]) for field in best[:3])
    centre = float(PairModel(autosomes, autosomes).centre(best)[0])
    if sample.neutral is None:
        normal = max(_Verdict.of(modes[0], autosomes).commonest, 2)
    else:
        ratio = 2 ** min((sample.neutral - centre) / compression, 9)
        normal = max(round(float(copies_at(ratio, purity, ploidy))), 1)
    neutral = round(centre + compression * float(np.log2(best.ratio(normal)[0])), 6)
    ladder = Ladder(neutral, normal, purity, ploidy, centre, compression)
    return AllelicFit(table, stretches, autosomes, modes, ladder)


def _by_segment(
    sites: Mapping[str, AlleleSites], table: pd.DataFrame
) -> tuple[AlleleSites, np.ndarray]:
    rows = table.groupby("chrom", sort=False).indices
    stop = table["stop"].to_numpy()
    found = [
        rows[c][np.searchsorted(stop[rows[c]], own.probe, "right")] for c, own in sites.items()
    ]
    return AlleleSites.joined(sites.values()), np.concatenate(found)
