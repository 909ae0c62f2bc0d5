"""A sample with allele fractions: its solutions, its ladder, and the states of its stretches."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from numpyro_betagos.copynumber.absolute.mixture import Tumour, autosomal, copies_at
from numpyro_betagos.copynumber.absolute.pairs import PairModel, Stretches
from numpyro_betagos.copynumber.absolute.solutions import Mode, find_modes
from numpyro_betagos.copynumber.absolute.states import PairPosterior, weigh_pairs
from numpyro_betagos.copynumber.alleles.imbalance import imbalance_likelihoods
from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.cutoffs import Baseline
from numpyro_betagos.copynumber.calling.diagnostics import one_row
from numpyro_betagos.copynumber.calling.inputs import Sample
from numpyro_betagos.copynumber.calling.ladder import Ladder
from numpyro_betagos.copynumber.calling.summaries import Columns, concatenate

_LEAST_ALTERED = 0.02  # With less, the changes may be inherited, and say nothing of a tumour.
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
        shares = [self._shares(mode) for mode in self.modes[:_MOST_LISTED]]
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
                explained=round(explained, 3),
                weight=round(weight[k], 3),
                ratio_compression=round(mode.quantile("ratio_compression", 0.5), 3),
                baf_compression=round(mode.quantile("baf_compression", 0.5), 3),
            )
            for k, (mode, (explained, _)) in enumerate(zip(self.modes, shares, strict=False))
        ]
        if shares[0][1] < _LEAST_ALTERED and not is_given:
            unknown = {"purity": np.nan, "purity_lower": 0.0, "purity_upper": 1.0}
            return {"estimate": one_row(**estimate | unknown | {"solution_weight": np.nan})}
        return {"estimate": one_row(**estimate), "solutions": concatenate(rows)}

    def _shares(self, mode: Mode) -> tuple[float, float]:
        """Those of the autosomes at a whole pair, and away from the commonest pair."""
        share = self.autosomes.share / self.autosomes.share.sum()
        pairs, wide = PairModel(self.autosomes, self.autosomes).densities(mode.median)
        wide_share = mode.weight @ mode.wide_share
        is_whole = (1 - wide_share) * pairs[0].sum(0) > wide_share * wide[0]
        commonest = np.bincount(pairs[0].argmax(0), share * is_whole).max()
        return float(share @ is_whole), 1 - float(commonest)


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
    level = (
        autosomes.level if sample.neutral is None else np.full(len(autosomes.level), sample.neutral)
    )
    copies = copies_at(
        np.exp2(np.minimum((level - centre) / compression, 9)), purity, ploidy
    ).round()
    rung = int(pd.Series(autosomes.share).groupby(copies).sum().idxmax())
    normal = max(rung, 2 if sample.neutral is None else 1)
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
