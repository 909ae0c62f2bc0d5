"""Whose rows a table holds, where no column is known to say so."""

import re

import numpy as np
import pandas as pd

from numpyro_betagos.copynumber.readers.columns import is_annotation, option_for
from numpyro_betagos.tables.table import InputTable

_READ_GROUP = re.compile(r'"?@RG\b.*?([\t,;]) ?"?SM:(.*?)"?(?:\1|$)')
_TRACK_NAME = re.compile(r"""\bname=(?:"+([^"]*)"|'([^']*)'|([^\s,;]+))""")


def default_sample(table: InputTable, stem: str, names_track: bool) -> str | list[str]:
    """The name in a GATK read group, or those of several bedGraph tracks, or else the file's."""
    for line in table.comments.values():
        if (found := _READ_GROUP.match(line.rstrip("\n"))) and found[2].strip():
            return found[2].strip()
    tracks = {n: line for n, line in table.comments.items() if line.lstrip(' "')[:5] == "track"}
    if len(tracks) < (1 if names_track else 2):
        return stem
    names = [stem]
    for number, line in enumerate(tracks.values(), 1):
        found = _TRACK_NAME.search(line)
        names.append((found and "".join(found.groups(""))) or f"{stem}-{number}")
    return [names[k] for k in np.searchsorted(list(tracks), table.rows)]


def check_one_sample(
    table: InputTable, used: set[int], chrom: np.ndarray, start: np.ndarray
) -> None:
    """Look for a column whose few values take turns along the genome, as pooled samples do.

    It is an error if they share positions, or if each has a sorted block of the file.
    """
    places = pd.DataFrame({"chrom": chrom, "start": start}).query("chrom >= 0").dropna()
    is_sorted = places["start"].diff().ge(0).mean() > 0.8
    for k in sorted(set(range(len(table.names))) - used):
        label = pd.factorize(table.text(k).codes[places.index])[0] + 1
        if not 2 <= label.max(initial=0) <= len(label) / 3:
            continue
        rows = places.assign(label=label).sort_values(["chrom", "start"])
        turns = np.count_nonzero(np.diff(rows["label"]))
        take_turns = turns > max((len(rows) - max(np.bincount(label))) / 2, 10 * label.max())
        is_stacked = take_turns and is_sorted and turns > 4 * np.count_nonzero(np.diff(label))
        advice = f"If {table.names[k]!r} names samples, say so with {option_for('sample')}"
        if is_stacked or len(rows.drop_duplicates()) >= 1.6 * len(places.drop_duplicates()):
            raise ValueError(
                f"{table.header or table.source}: the rows cover the genome several times over. "
                f"{advice}; if they are all of one sample, remove the column."
            )
        if take_turns and not is_annotation(table.names[k]) and table.kind(k) == "text":
            table.notes.append(f"{table.source}: all rows were read as one sample. {advice}.")
