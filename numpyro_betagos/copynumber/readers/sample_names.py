"""The names that files give their samples, and names that differ only in how they were typed."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from numpyro_betagos.tables.table import Table

_READ_GROUP = re.compile(r'"?@RG\b.*?([\t,;]) ?"?SM:(.*?)"?(?:\1|$)')
_TRACK_NAME = re.compile(r"""\bname=(?:"+([^"]*)"|'([^']*)'|([^\s,;]+))""")


def default_sample(table: Table, stem: str, names_track: bool) -> str | list[str]:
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


def lookalikes(what: str, names: Iterable[str]) -> list[str]:
    """Notes on the names that are probably one, such as ``chr1`` and ``1``.

    Names are kept as given, so a second spelling splits a sample or a chromosome in two.
    """
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        spellings.setdefault(re.sub(r"^chr|\.0$", "", plain), []).append(repr(name))
    alike = "; ".join(" and ".join(own) for own in spellings.values() if len(own) > 1)
    advice = f"but were kept as different {what}. If they are one, spell them the same."
    return [f"{alike} look alike, {advice}"] if alike else []
