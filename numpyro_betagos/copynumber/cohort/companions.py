"""What comes with the samples: normal samples, and tracks of the genome."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber.correction.normals import Panel
from numpyro_betagos.copynumber.correction.places import few
from numpyro_betagos.copynumber.correction.ratios import Correction
from numpyro_betagos.copynumber.correction.tracks import GenomeTrack
from numpyro_betagos.copynumber.ordering import consecutive_rows
from numpyro_betagos.copynumber.readers.profiles import read_profiles
from numpyro_betagos.copynumber.readers.tracks import Source
from numpyro_betagos.copynumber.validation import validate

Sources = Source | Iterable[Source] | None


class Companions(NamedTuple):
    """The arguments of ``call`` with these names, and how to read a normal's file."""

    normal: Sources = None
    gc: Source | None = None
    mappability: Source | None = None
    read: Callable[[Path], pd.DataFrame] = read_profiles

    @property
    def named_normals(self) -> list[str]:
        """The normals that are no table and no file, and so must be samples of the input."""
        return [x for x in listed(self.normal) if isinstance(x, str) and not os.path.exists(x)]

    def correction(self, samples: Mapping[str, pd.DataFrame], notes: list[str]) -> Correction:
        """Read everything. ``samples`` are those of the input, and ``notes`` gets any guess."""
        normals, names = dict[str, pd.DataFrame](), self.named_normals
        for source in listed(self.normal):
            if isinstance(source, str) and source in names:
                found = {source: _named(samples, source)}
            else:
                found = self._normals(source, notes)
            for name, rows in found.items():
                normals[f"{name} ({len(normals) + 1})" if name in normals else name] = rows
        given = {"gc": self.gc, "mappability": self.mappability}
        tracks = {role: GenomeTrack(x, role) for role, x in given.items() if x is not None}
        return Correction(Panel(normals) if normals else None, tracks)

    def _normals(self, source: Source, notes: list[str]) -> dict[str, pd.DataFrame]:
        probes = validate(source if isinstance(source, pd.DataFrame) else self.read(Path(source)))
        for name, reason in probes.failed.items():
            raise ValueError(f"The normal {name!r} cannot be used: {reason}")
        notes += probes.notes
        places = consecutive_rows(probes.table["sample"])
        return {name: probes.table.iloc[rows] for name, rows in places.items()}


def listed(sources: Sources) -> list[Source]:
    """No source, one or several, as a list."""
    if isinstance(sources, pd.DataFrame | str | os.PathLike):
        return [sources]
    return [] if sources is None else list(sources)


def _named(samples: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    if name not in samples:
        raise ValueError(
            f"The normal {name!r} is neither a file nor a sample of the input, which has "
            f"{few(list(samples))}."
        )
    return samples[name]
