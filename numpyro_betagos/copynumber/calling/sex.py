"""Which chromosomes are X and Y."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from numpyro_betagos.copynumber.calling.builds import HUMAN, LENGTHS

if TYPE_CHECKING:  # The processes that draw plots use this module, and have no need of JAX.
    from numpyro_betagos.copynumber.calling.inputs import Track

SEXES = ("female", "male")
BY_NUMBER = {"23": "X", "24": "Y"}
_PRIMARY = re.compile(r"\d+|(?=.)X{0,3}(IX|IV|V?I{0,3})|Y")
_REFSEQ = re.compile(r"NC_0000(0[1-9]|1\d|2[0-4])(\.\d+)?")
_BESIDE_TEN = {"VIII", "IX", "XI", "XII"}
_HIGHEST_CODE = 26  # PLINK goes on to 25 for the shared ends of X and Y, and 26 for mitochondria.
_MOST_CHROMOSOMES = 20
_LONG = 100_000_000  # Half of the human chromosomes are longer.
_REAL = 1_000_000  # Positions that all lie below this are ranks, or in other units.
_OVERSHOOT = 1.25  # Other builds, and wide bins, stay within this.


class Sexes(NamedTuple):
    """The sexes in force (``unknown`` if nothing tells), and whether the data chose them."""

    sample: str
    reference: str
    guessed: bool


def plain_name(chrom: str) -> str:
    """A chromosome's name without its case, ``chr`` prefix, leading zero or RefSeq wrapping.

    >>> [plain_name(name) for name in ("chr08", "NC_000008.11", "NC_000023.10", "chr0")]
    ['8', '8', 'X', '0']
    """
    if human := _REFSEQ.fullmatch(name := chrom.upper().removeprefix("CHR")):
        return BY_NUMBER.get(human[1], human[1].lstrip("0"))
    return name[1:] if re.fullmatch(r"0\d", name) else name


def contig_key(chrom: str) -> str:
    """One name for all spellings of a chromosome. It is only for matching."""
    return BY_NUMBER.get(plain_name(chrom), plain_name(chrom))


def is_primary(chrom: str) -> bool:
    """Whether a contig is X, Y or a chromosome with an Arabic or a Roman number."""
    return bool(_PRIMARY.fullmatch(plain_name(chrom)))


def sex_chromosomes(genome: Mapping[str, "Track"] | pd.DataFrame) -> dict[str, str]:
    """Map the names of the sex chromosomes to ``X`` or ``Y``.

    Among Roman numbers X is the tenth chromosome. 23 and 24 are X and Y if the genome may be human.

    Args:
        genome: A sample's tracks, or a table with the columns ``chrom`` and ``end``.

    Example:
        >>> sex_chromosomes(pd.DataFrame({"chrom": ["22", "23"], "end": [5e7, 15e7]}))
        {'23': 'X'}
    """
    if isinstance(genome, pd.DataFrame):
        ends = genome.groupby("chrom", sort=False)["end"].max().to_dict()
    else:
        ends = {name: track.end.max() for name, track in genome.items()}
    reach = {plain_name(name): end for name, end in ends.items()}
    meanings = {"Y": "Y"} if _BESIDE_TEN & set(reach) else {"X": "X", "Y": "Y"}
    if "X" not in reach and _may_be_human(reach):
        meanings |= BY_NUMBER
    return {name: meanings[plain_name(name)] for name in ends if plain_name(name) in meanings}


def human_names(genome: Mapping[str, "Track"] | pd.DataFrame) -> dict[str, str]:
    """Map the names of the chromosomes that a human has to 1 to 22, ``X`` or ``Y``."""
    names = genome["chrom"].unique() if isinstance(genome, pd.DataFrame) else genome
    autosomes = {name: plain_name(name) for name in names if plain_name(name) in HUMAN[:22]}
    return autosomes | sex_chromosomes(genome)


def _may_be_human(reach: dict[str, int]) -> bool:
    """Judge a numbered genome by the last position on each chromosome."""
    numbered = {int(name): end for name, end in reach.items() if name.isdecimal()}
    highest = max(numbered, default=0)
    # Autosomes are numbered by falling length, whereas X is three times as long as 21 and 22.
    if numbered.get(23, 0) > 2 * max(numbered.get(number, math.inf) for number in (21, 22)):
        return highest <= _HIGHEST_CODE
    lengths = enumerate(LENGTHS["GRCh38"].values(), 1)
    too_long = any(numbered.get(number, 0) > _OVERSHOOT * length for number, length in lengths)
    too_short = len(numbered) >= _MOST_CHROMOSOMES and _REAL < max(numbered.values()) < _LONG
    return highest <= len(HUMAN) and not too_long and not too_short
