"""Which chromosomes are X and Y, and the sexes of a sample and of its reference."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.copynumber.calling.builds import HUMAN, LENGTHS
from numpyro_betagos.copynumber.calling.inputs import Track

SEXES = ("female", "male")
BY_NUMBER = {"23": "X", "24": "Y"}
_PRIMARY = re.compile(r"\d+|(?=.)X{0,3}(IX|IV|V?I{0,3})|Y")
_BESIDE_TEN = {"VIII", "IX", "XI", "XII"}
_HIGHEST_CODE = 26  # PLINK goes on to 25 for the shared ends of X and Y, and 26 for mitochondria.
_MOST_CHROMOSOMES = 20
_LONG = 100_000_000  # Half of the human chromosomes are longer.
_OVERSHOOT = 1.25  # Other builds, and wide bins, stay within this.
ABSENT_Y = -1.5
PRESENT_Y = -0.3
_HALF_A_COPY = 0.5  # Halfway, in log2, between equal and unequal numbers of X.
_ABOVE_TRISOMY = 0.75  # Three X against two give 0.58; two against one give 1.
_NEAR = 0.2
_WEAK = 0.2  # of a vote


class Sexes(NamedTuple):
    """The sexes in force (``unknown`` if nothing tells), and whether the data chose them."""

    sample: str
    reference: str
    guessed: bool


def plain_name(chrom: str) -> str:
    """A chromosome's name without its case or ``chr`` prefix."""
    return chrom.upper().removeprefix("CHR")


def is_primary(chrom: str) -> bool:
    """Whether a contig is X, Y or a chromosome with an Arabic or a Roman number."""
    return bool(_PRIMARY.fullmatch(plain_name(chrom)))


def sex_chromosomes(genome: Mapping[str, Track] | pd.DataFrame) -> dict[str, str]:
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


def human_names(genome: Mapping[str, Track] | pd.DataFrame) -> dict[str, str]:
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
    too_short = len(numbered) >= _MOST_CHROMOSOMES and max(numbered.values()) < _LONG
    return highest <= len(HUMAN) and not too_long and not too_short


def expected_x(sample: str, reference: str) -> float:
    """The log2 ratio of a normal X, on a platform that does not compress ratios."""
    return {("male", "female"): -1.0, ("female", "male"): 1.0}.get((sample, reference), 0.0)


def vote_for_male_reference(x: float, y: float, sample: str | None) -> float:
    """What one sample says of the reference: from -1 for female to 1 for male.

    Args:
        x: The median level of X above the neutral level; NaN without enough probes.
        y: The same for Y.
        sample: The sample's sex, if given.
    """
    if math.isnan(x):
        return 0.0
    if sample == "male":
        return -1.0 if x < -_HALF_A_COPY else -_WEAK if x < -_NEAR else _WEAK + (x < _NEAR) / 2
    if x > _ABOVE_TRISOMY:
        return 1.0
    if sample == "female" or y < ABSENT_Y:
        return -1.0 if abs(x) < _NEAR else -_WEAK
    return -1.0 if x < -_HALF_A_COPY else 0.0


def guess_sample_sex(x: float, y: float, reference: str | None) -> str | None:
    """The sex that the levels of X and Y suggest, if any."""
    if y < ABSENT_Y:
        return "female"
    if reference == "male" and y > PRESENT_Y:
        return "male"
    if math.isnan(x) or reference is None:
        return None
    return "female" if x > (_HALF_A_COPY if reference == "male" else -_HALF_A_COPY) else "male"
