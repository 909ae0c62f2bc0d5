"""The genes that the input's gene column names, as ranges of probes."""

import re

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.calling.inputs import Track

OFF_TARGET = ("Antitarget", "Background")
_NO_GENE = {"", "-", ".", "NA", "CGH", *OFF_TARGET}
_PLACE = re.compile(r"\w+:\d+-\d+")
_LONGEST_GAP = 3_000_000  # No gene is this long, so the name has been used again.


def gene_names(cell: object) -> list[str]:
    """The genes in one cell, without the words that tools write where there is none."""
    names = (name.strip() for name in str(cell).split(","))
    return [name for name in names if name not in _NO_GENE and not _PLACE.fullmatch(name)]


def gene_ranges(track: Track) -> dict[str, np.ndarray]:
    """Each gene's name, place, first probe and one past its last. Probes between them count."""
    found: list[list] = []
    if track.gene is not None:
        codes, cells = pd.factorize(track.gene)
        names = [gene_names(cell) for cell in cells]
        latest: dict[str, list] = {}
        start, end = track.start.tolist(), track.end.tolist()
        for i in np.flatnonzero(np.array([*map(bool, names), False])[codes]).tolist():
            for name in names[codes[i]]:
                if name not in latest or start[i] - latest[name][2] > _LONGEST_GAP:
                    latest[name] = [name, start[i], end[i], i, i]
                    found.append(latest[name])
                latest[name][2], latest[name][4] = max(latest[name][2], end[i]), i + 1
    places = np.array([row[1:] for row in found], np.int64).reshape(-1, 4).T
    columns = dict(zip(("start", "end", "first", "stop"), places, strict=True))
    return {"gene": np.array([row[0] for row in found], str), **columns}
