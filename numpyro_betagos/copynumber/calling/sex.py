"""Which chromosomes are X and Y, and the sexes of a sample and of its reference."""

import math
from collections.abc import Iterable
from typing import NamedTuple

SEXES = ("female", "male")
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
    """Whether a contig is a numbered chromosome, X or Y."""
    return plain_name(chrom).isdecimal() or plain_name(chrom) in ("X", "Y")


def sex_chromosomes(names: Iterable[str]) -> dict[str, str]:
    """Map those names that stand for a sex chromosome to ``X`` or ``Y``.

    23 and 24 do so unless X is named or higher numbers show a genome with more autosomes.

    >>> sex_chromosomes(["chr1", "chrX"]), sex_chromosomes(["22", "23"])
    ({'chrX': 'X'}, {'23': 'X'})
    """
    plain = {name: plain_name(name) for name in names}
    meanings = {"X": "X", "Y": "Y"}
    if not {"X", "25", "26", "27", "28", "29"} & set(plain.values()):
        meanings |= {"23": "X", "24": "Y"}
    return {name: meanings[short] for name, short in plain.items() if short in meanings}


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
