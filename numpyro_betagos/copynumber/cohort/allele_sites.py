"""Give each sample its sites: from its own rows or another file, genotyped by its normal."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.alleles import genotypes
from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from numpyro_betagos.copynumber.correction.places import by_contig, contig_keys, few, place
from numpyro_betagos.copynumber.ordering import consecutive_rows
from numpyro_betagos.copynumber.readers.alleles import ALLELE_COLUMNS

_LEAST_SITES = 20
_LEAST_SHARED = 0.25
_NEAR = 1000  # A site this many bases from a bin belongs to it, as reads reach beyond a target.


class SiteFinder:
    """Finds the sites of sample after sample, and keeps account.

    Args:
        apart: By sample, the sites that were given apart from the ratios.
        normals: Those of normal samples.
        must_match: Whether each sample is known to have its own among the normals.
    """

    def __init__(
        self,
        apart: Mapping[str, pd.DataFrame],
        normals: Mapping[str, pd.DataFrame],
        must_match: bool,
    ) -> None:
        self._apart, self._must_match = apart, must_match
        self._normals = {name: _genotypes(own) for name, own in normals.items()}
        self._partners: dict[str, str] = {}
        self._done: dict[str, list[str]] = defaultdict(list)

    def sites(self, rows: pd.DataFrame) -> dict[str, AlleleSites]:
        """Return those on each of a sample's chromosomes, or nothing if it has too few."""
        name, places = rows["sample"].iloc[0], consecutive_rows(rows["chrom"])
        if self._apart:
            table = _in_probes(self._apart[self._partner(name)], rows)
        elif "baf" in rows and rows["baf"].notna().any():
            table = _of_rows(rows)
        else:
            return {}
        table = self._genotyped(table[table["baf"].notna() & (table["allele_depth"] != 0)], name)
        table = table[table["genotype"] != genotypes.HOMOZYGOUS]
        columns = (table[key].to_numpy() for key in ("start", "probe", "baf", "allele_depth"))
        sites = AlleleSites._make([*columns, table["genotype"].notna().to_numpy()])
        is_autosomal = ~table["chrom"].isin(list(sex_chromosomes(rows))).to_numpy()
        if np.sum(is_autosomal & ~sites.look_homozygous()) < _LEAST_SITES:
            self._done["Too few sites are heterozygous to use the alleles of"].append(name)
            return {}
        cuts = {
            chrom: np.searchsorted(sites.probe, [x.start, x.stop]) for chrom, x in places.items()
        }
        each = {chrom: sites.at(slice(*ends)) for chrom, ends in cuts.items()}
        return {c: own._replace(probe=own.probe - places[c].start) for c, own in each.items()}

    def notes(self) -> list[str]:
        """Say what was done to which samples."""
        return [f"{what} {', '.join(names)}." for what, names in self._done.items()]

    def _partner(self, name: str) -> str:
        """The alleles of this name, or of this name up to a dot. A lone sample takes any."""
        alike = [other for other in self._apart if other.split(".")[0] == name.split(".")[0]]
        found = [name] if name in self._apart else alike or list(self._apart)
        if len(found) != 1 or found[0] in self._partners:
            lacking = self._partners.get(name, name)  # An earlier sample may have taken these.
            raise ValueError(
                f"The samples do not match: the alleles are of {few(list(self._apart))}, and none "
                f"are of {lacking!r}. Give each sample one name in both."
            )
        self._partners[found[0]] = name
        return found[0]

    def _genotyped(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        measured = table["baf"].to_numpy(), table["allele_depth"].to_numpy()
        if table["genotype"].notna().any() or not self._normals:
            share = genotypes.discord(*measured, table["genotype"].to_numpy())
            if why := genotypes.mismatch(share, name, "its genotypes"):
                raise ValueError(why)
            return table
        keys = pd.MultiIndex.from_arrays([contig_keys(table["chrom"]), table["start"]])
        found = {normal: own.reindex(keys).to_numpy() for normal, own in self._normals.items()}
        shares = {normal: genotypes.discord(*measured, own) for normal, own in found.items()}
        best = min(shares, key=lambda x: (np.isfinite(found[x]).mean() < _LEAST_SHARED, shares[x]))
        why = genotypes.mismatch(shares[best], name, f"the normal {best!r}")
        if (is_typed := np.isfinite(found[best])).mean() < _LEAST_SHARED:
            why = (
                f"The positions do not match: the normal {best!r} has a genotype at only "
                f"{is_typed.mean():.0%} of the sites of {name!r}, and none at "
                f"{place(table[~is_typed])}."
            )
        if why and self._must_match:
            raise ValueError(why)
        if why:
            self._done["No normal is a matched one, so there are no genotypes, for"].append(name)
            return table
        self._done[f"The normal {best!r} gave the genotypes of"].append(name)
        return table.assign(genotype=found[best])[is_typed]


def _genotypes(normal: pd.DataFrame) -> pd.Series:
    own = normal.reindex(columns=ALLELE_COLUMNS)
    keys = pd.MultiIndex.from_arrays([contig_keys(normal["chrom"]), normal["start"]])
    found = genotypes.genotypes_of(own["baf"].to_numpy(), own["allele_depth"].to_numpy())
    return pd.Series(found, keys)[~keys.duplicated()]


def _of_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """A depth is the number of reads behind a fraction if their product is whole."""
    table = rows.reindex(columns=["chrom", "start", *ALLELE_COLUMNS]).assign(probe=range(len(rows)))
    if "depth" in rows and table["allele_depth"].isna().all():
        count = (rows["depth"] * rows["baf"])[rows["baf"].between(0.01, 0.99)]
        if (rows["depth"] % 1 == 0).all() and ((count - count.round()).abs() < 0.2).mean() > 0.9:
            table["allele_depth"] = rows["depth"]
    return table


def _in_probes(sites: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the sites that lie at a probe, or in or near a bin, with that one's number."""
    name, contigs, parts = rows["sample"].iloc[0], by_contig(sites), []
    reach = _NEAR * bool((rows["end"] > rows["start"]).any())
    for key, own in by_contig(rows.reset_index(drop=True)).items():
        if key in contigs:
            position, start, end = (
                x.to_numpy() for x in (contigs[key]["start"], own["start"], own["end"])
            )
            near = np.clip(np.searchsorted(start, position, "right") - [[1], [0]], 0, len(own) - 1)
            distance = np.maximum(start[near] - position, position - end[near]).clip(0)
            probe = own.index[np.choose(distance.argmin(0), near)]
            found = contigs[key].assign(chrom=own["chrom"].iloc[0], probe=probe)
            parts.append(found[distance.min(0) <= reach])
    if not parts:
        raise ValueError(
            f"The chromosomes do not match: sample {name!r} has {few(list(by_contig(rows)))}, and "
            f"its alleles have {few(list(contigs))}."
        )
    table = pd.concat(parts).sort_values("probe", kind="stable")
    if max(len(table) / len(sites), table["probe"].nunique() / len(rows)) < _LEAST_SHARED:
        raise ValueError(
            f"The positions do not match: only {len(table):,} of the {len(sites):,} sites with "
            f"alleles lie at a probe of sample {name!r}, and not "
            f"{place(sites.drop(index=table.index))}. Give files of one build and one assay."
        )
    return table
