"""What comes with the samples: normal samples, tracks of the genome, and files of alleles."""

import os
from collections.abc import Callable, Iterable, Mapping, MutableMapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from numpyro_betagos.copynumber.cohort.allele_sites import SiteFinder
from numpyro_betagos.copynumber.correction.normals import Panel
from numpyro_betagos.copynumber.correction.places import few
from numpyro_betagos.copynumber.correction.ratios import Correction
from numpyro_betagos.copynumber.correction.tracks import GenomeTrack
from numpyro_betagos.copynumber.ordering import split_samples
from numpyro_betagos.copynumber.readers.alleles import read_alleles
from numpyro_betagos.copynumber.readers.profiles import read_profiles
from numpyro_betagos.copynumber.readers.tracks import Source
from numpyro_betagos.copynumber.validation import validate

Sources: TypeAlias = Source | Iterable[Source] | None


class Companions(NamedTuple):
    """The arguments of ``call`` with these names, and how to read a normal's file."""

    normal: Sources = None
    gc: Source | None = None
    mappability: Source | None = None
    alleles: Sources = None
    normal_alleles: Sources = None
    read: Callable[[Path], pd.DataFrame] = read_profiles

    @property
    def named_normals(self) -> list[str]:
        """The normals that are no table and no file, and so must be samples of the input."""
        return [str(source) for source in listed(self.normal) if _is_name(source)]

    def open(
        self,
        samples: Mapping[str, pd.DataFrame],
        apart: MutableMapping[str, pd.DataFrame],
        notes: list[str],
    ) -> tuple[Correction, SiteFinder]:
        """Read everything.

        Args:
            samples: Those of the input, if a normal is among them.
            apart: An empty store, for the files of alleles.
            notes: Gets what was guessed.
        """
        normals = _gather(self.normal, samples, lambda source: self._normals(source, notes))
        given = {"gc": self.gc, "mappability": self.mappability}
        tracks = {role: GenomeTrack(x, role) for role, x in given.items() if x is not None}
        for source in listed(self.alleles):
            for name, sites in read_alleles(source, notes).items():
                if name in apart:
                    raise ValueError(f"The alleles of sample {name!r} were given twice.")
                apart[name] = sites
        if listed(self.alleles) and not apart:
            raise ValueError("The files of alleles have no site with a fraction.")
        matched = _gather(self.normal_alleles, apart, lambda source: read_alleles(source, notes))
        for source in filter(_is_name, listed(self.normal_alleles)):
            apart.pop(str(source), None)
        typed = matched or {name: rows for name, rows in normals.items() if "baf" in rows}
        finder = SiteFinder(apart, typed, must_match=bool(matched))
        return Correction(Panel(normals) if normals else None, tracks), finder

    def _normals(self, source: Source, notes: list[str]) -> dict[str, pd.DataFrame]:
        probes = validate(source if isinstance(source, pd.DataFrame) else self.read(Path(source)))
        for name, reason in probes.failed.items():
            raise ValueError(f"The normal {name!r} cannot be used: {reason}")
        notes += probes.notes
        return split_samples(probes.table)


def listed(sources: Sources) -> list[Source]:
    """No source, one or several, as a list."""
    if isinstance(sources, pd.DataFrame | str | os.PathLike):
        return [sources]
    return [] if sources is None else list(sources)


def _is_name(source: Source) -> bool:
    return isinstance(source, str) and not os.path.exists(source)


def _gather(
    sources: Sources,
    samples: Mapping[str, pd.DataFrame],
    read: Callable[[Source], dict[str, pd.DataFrame]],
) -> dict[str, pd.DataFrame]:
    """Each normal's rows, from its file or from the samples. Two files may give one name."""
    normals: dict[str, pd.DataFrame] = {}
    for source in listed(sources):
        if _is_name(source) and source not in samples:
            raise ValueError(
                f"The normal {source!r} is neither a file nor a sample of the input, which has "
                f"{few(list(samples)) or 'no alleles apart'}."
            )
        found = {str(source): samples[str(source)]} if _is_name(source) else read(source)
        for name, rows in found.items():
            normals[f"{name} ({len(normals) + 1})" if name in normals else name] = rows
    return normals
