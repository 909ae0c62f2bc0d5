"""Bins of a fixed width overhang the ends of chromosomes. Cut them short."""

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.builds import LENGTHS
from numpyro_betagos.copynumber.calling.inputs import Track
from numpyro_betagos.copynumber.calling.sex import human_names
from numpyro_betagos.copynumber.cohort.intake import Cohort
from numpyro_betagos.copynumber.cohort.stores import Lazy

_LEAST_CHROMOSOMES = 10  # No other genome's last bins hold this many of a build's ends.


def clip_ends(cohort: Cohort, build: str | None) -> Cohort:
    """End each chromosome where the build does. Without one, the last bins may show which it is."""

    def tracks(name: str) -> dict[str, Track]:
        own = dict(cohort.tracks[name])
        fitting = [build] if build else [other for other in LENGTHS if _overhangs(own, other)]
        for chrom, length in _lengths(own, fitting[0]).items() if len(fitting) == 1 else ():
            if own[chrom].start[-1] <= length:
                own[chrom] = own[chrom]._replace(end=np.minimum(own[chrom].end, length))
        return own

    def table(name: str) -> pd.DataFrame:
        return cohort.tables[name].assign(
            end=np.concatenate([t.end for t in tracks(name).values()])
        )

    notes = list(cohort.notes)
    if build and (odd := [name for name, own in cohort.tracks.items() if _exceeds(own, build)]):
        notes.append(
            f"Some probes of {', '.join(odd)} lie beyond the end of their chromosome in {build}, "
            "so the data are probably on another build. Check --genome."
        )
    names = cohort.sizes
    return cohort._replace(tracks=Lazy(names, tracks), tables=Lazy(names, table), notes=notes)


def _overhangs(tracks: dict[str, Track], build: str) -> bool:
    """Whether the build's ends lie in last bins that are as wide as those before them."""
    last = [(tracks[chrom], length) for chrom, length in _lengths(tracks, build).items()]
    held = sum(t.end[-1] > length and not np.ptp(t.end[-2:] - t.start[-2:]) for t, length in last)
    return held >= _LEAST_CHROMOSOMES and not _exceeds(tracks, build)


def _exceeds(tracks: dict[str, Track], build: str) -> bool:
    return any(tracks[chrom].start[-1] > end for chrom, end in _lengths(tracks, build).items())


def _lengths(tracks: dict[str, Track], build: str) -> dict[str, int]:
    return {chrom: LENGTHS[build][own] for chrom, own in human_names(tracks).items()}
