"""Where the sex chromosomes of a normal genome lie, given or guessing the sexes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

SEXES = ("female", "male")
_HALF_A_COPY = 0.5  # Halfway, in log2, between equal and unequal numbers of X.
_ABOVE_TRISOMY = 0.75  # Three X against two give 0.58; two against one give 1.
_ABSENT = -1.5


class Sexes(NamedTuple):
    """The sexes in force (``unknown`` if nothing tells), and whether the data chose them."""

    sample: str
    reference: str
    guessed: bool


def plain_name(chrom: str) -> str:
    """A chromosome's name without its case or ``chr`` prefix."""
    return chrom.upper().removeprefix("CHR")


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


def settle_sexes(x: float, y: float, sample: str | None, reference: str | None) -> Sexes:
    """Fill in the sexes that were not given.

    Args:
        x: The median level of X above the neutral level; NaN without enough probes.
        y: The same for Y.
        sample: The sample's sex, if given.
        reference: The reference's sex, if given.
    """
    given = (sample or "unknown", reference or "unknown")
    if sample is None:
        if y < _ABSENT:
            sample = "female"
        elif math.isnan(x):
            pass
        elif reference == "male":
            sample = "female" if x > _HALF_A_COPY else "male"
        elif x < -_HALF_A_COPY:
            sample = "male"
        elif reference == "female" or x > _ABOVE_TRISOMY:
            sample = "female"
    if reference is None and not math.isnan(x):
        if sample == "male":
            reference = "female" if x < -_HALF_A_COPY else "male"
        elif sample == "female":
            reference = "male" if x > _ABOVE_TRISOMY else "female"
    settled = (sample or "unknown", reference or "unknown")
    return Sexes(*settled, guessed=settled != given)


def sex_offsets(x: float, y: float, sexes: Sexes) -> dict[str, float]:
    """The normal levels of X and Y above the neutral level; NaN for the Y that a female lacks."""
    expected = {("male", "female"): -1.0, ("female", "male"): 1.0}.get(sexes[:2], 0.0)
    # Arrays compress ratios, so X is its own baseline wherever it is about as expected.
    offsets = {"X": x if _HALF_A_COPY <= x * expected <= 1.25 else expected, "Y": 0.0}
    if sexes.sample == "female":
        offsets["Y"] = math.nan
    elif sexes[:2] == ("male", "female") and y > _HALF_A_COPY:
        offsets["Y"] = y  # Measured against no Y at all, its height means nothing.
    return offsets
