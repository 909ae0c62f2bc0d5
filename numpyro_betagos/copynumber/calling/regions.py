"""The user's regions on each of a sample's chromosomes."""

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Regions, Track
from numpyro_betagos.copynumber.calling.sex import contig_key, plain_name, sex_chromosomes
from numpyro_betagos.copynumber.calling.summaries import Columns


def regions_by_chromosome(regions: Regions, chromosomes: dict[str, Track]) -> dict[str, Columns]:
    """Give each region to the chromosome of its name, or failing that of another spelling."""
    names, codes = np.unique(regions.chrom, return_inverse=True)
    kinds = sex_chromosomes(chromosomes)
    spellings = {plain_name(chrom): chrom for chrom in chromosomes}
    spellings |= {kind: chrom for chrom, kind in kinds.items()}
    owned: dict[str | None, list[int]] = {chrom: [] for chrom in chromosomes}
    for code, name in enumerate(names.tolist()):
        other = spellings.get(plain_name(name), spellings.get(contig_key(name)))
        owned.setdefault(name if name in owned else other, []).append(code)
    rows = {chrom: np.flatnonzero(np.isin(codes, owned[chrom])) for chrom in chromosomes}
    return {
        chrom: {"region": row, "start": regions.start[row], "end": regions.end[row]}
        for chrom, row in rows.items()
    }
