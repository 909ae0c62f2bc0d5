"""One model for the sex of a sample, the reference of its ratios, and the platform's compression.

A chromosome of which the sample has n copies and the reference r lies at c log2(n / r) above the
neutral level. The compression c is about 1 where reads are counted, and less on most arrays. X and
Y each have the copies of the sample's sex, or are altered. The posterior is summed on a grid, whose
axes are the kind of reference, the sex and c.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from numpyro_betagos.copynumber.calling.inputs import Assay
from numpyro_betagos.copynumber.calling.sex import SEXES
from numpyro_betagos.copynumber.calling.summaries import Pieces
from numpyro_betagos.copynumber.numerics import even_uniforms, normal_pdf, weighted_quantile


class Reference(NamedTuple):
    """A kind of reference: its copies beside a female sample and beside a male, and its prior."""

    x: tuple[int, int]
    y: tuple[int, int]
    prior: float


REFERENCES = {
    "two X and one Y": Reference((2, 2), (1, 1), 0.25),  # CNVkit's
    "two of each": Reference((2, 2), (2, 2), 0.15),  # Depths, relative to the autosomes
    "female": Reference((2, 2), (0, 0), 0.1),
    "male": Reference((1, 1), (1, 1), 0.25),
    "matched": Reference((2, 1), (0, 1), 0.25),
}
REFERENCE_X, REFERENCE_Y, REFERENCE_PRIOR = map(np.array, zip(*REFERENCES.values(), strict=True))
_OWN_X = np.array([2, 1])
_X_STEP = np.log2(_OWN_X / REFERENCE_X)[..., None]
_Y_STEP = -np.log2(np.maximum(REFERENCE_Y, 1))[..., None]

_COMPRESSIONS = np.linspace(0.2, 1.25, 106)
_ARRAYS = 0.3  # The prior share of platforms that compress.
_SAME_LEVEL = 0.05  # The spread of levels that stand for one number of copies.
_BROAD, _FULL_WITNESS = 0.03, 0.2  # The shares of the probes at which a level counts, and in full.
_NO_READS = -5.0  # No array shows a level this low.
_SURE = 0.9


class SexEvidence(NamedTuple):
    """Levels above neutral: those of the autosomes and X, and one for Y, which may be NaN."""

    autosomes: Pieces
    x: Pieces
    y: float


class Karyotype(NamedTuple):
    """What is normal for a sample.

    Attributes:
        sex: ``female``, ``male`` or ``unknown``.
        reference: The same for the reference, by its copies of X.
        x_levels: The levels above neutral at which a normal X may lie.
        x_weights: Their weights.
        y_level: That of a normal Y. It is NaN for a female, and None if the reference has no Y.
    """

    sex: str
    reference: str
    x_levels: np.ndarray
    x_weights: np.ndarray
    y_level: float | None

    def x_draws(self, count: int) -> np.ndarray:
        """Draws of a normal X's level, of which any stretch is a fair sample, or the one level."""
        draws = weighted_quantile(self.x_levels, even_uniforms(count), self.x_weights)
        return draws if np.ptp(draws) else draws[:1]


def find_karyotype(
    evidence: SexEvidence,
    assay: Assay,
    sex: str | None,
    reference: str | None,
    compression: float | None,
) -> Karyotype:
    """Settle what the user left out, which is given as None."""
    weight, c = weigh(evidence, assay, sex, reference, compression)
    steps = np.array([0, -1, 1])
    odds = np.array([weight[_X_STEP[..., 0] == step].sum() for step in steps]) / weight.sum()
    has_x = bool(evidence.x.sizes.any())
    step = steps[np.argmax(odds)] if has_x or odds.max() > _SURE else 0
    settled = weight * (step == _X_STEP)  # The sexes reported are those for which X is called.
    x_levels, x_weights = (_X_STEP * c).ravel() + 0.0, (weight if has_x else settled).ravel()
    weight = settled if has_x else weight
    chance = weight.sum(-1) / weight.sum()
    # A sex that would change a call has to be chosen. Any other may stay unknown.
    levels = np.append(evidence.y, [] if math.isnan(evidence.y) else _broad_levels(evidence.x)[0])
    matters = bool(step) or any(np.abs(levels) > 3 * _SAME_LEVEL)
    sex = _choose(chance[:, 1].sum(), matters)
    chance = chance * _allowed(None if sex == "unknown" else sex, _OWN_X)
    reference = _choose(chance[REFERENCE_X == 1].sum() / chance.sum(), matters)
    y_level: float | None = math.nan if sex == "female" else 0.0
    if sex == "male":
        kind = np.argmax(chance[:, 1])
        usual = weighted_quantile(c, 0.5, weight[kind, 1])
        y_level = float(_Y_STEP[kind, 1, 0] * usual) if REFERENCE_Y[kind, 1] else None
    return Karyotype(sex, reference, x_levels, x_weights, y_level)


def weigh(
    evidence: SexEvidence,
    assay: Assay,
    sex: str | None,
    reference: str | None,
    compression: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior on the grid, up to a factor, and the compressions of its last axis."""
    autosomal, shares = _broad_levels(evidence.autosomes)
    is_event = np.abs(autosomal) > 2 * _SAME_LEVEL
    autosomal, rate = autosomal[is_event], min(shares[is_event].sum(), 0.5)
    y = float(np.clip(evidence.y, _NO_READS - 1, 1 - _NO_READS))
    if compression:
        c, prior = np.array([compression]), np.ones(1)
    else:
        c = _COMPRESSIONS
        may_compress = 1e-3 if assay.counts_reads else 0.02 if y < _NO_READS else 1
        prior = (1 - _ARRAYS) * (0.7 * normal_pdf(c - 1, 0.04) + 0.3 * normal_pdf(c - 1, 0.1))
        prior += _ARRAYS * may_compress * normal_pdf(c - 0.65, 0.14)
        prior *= _deepest_loss(autosomal, c)
    allowed = _allowed(sex, _OWN_X) * _allowed(reference, REFERENCE_X)
    weight = (allowed * (assay.references + 1e-12))[..., None] * prior
    weight = weight * _x_density(evidence.x, autosomal, rate, c)
    return weight if math.isnan(y) else weight * _y_density(y, c), c


def _deepest_loss(autosomal: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A broad loss lies at -c if every cell has it, and else nearer to neutral."""
    if (depth := min(-autosomal.min(initial=0), 1)) <= 0:
        return np.ones_like(c)
    in_some_cells = scipy.special.expit((c - depth) / 0.02) / c
    return 0.3 * normal_pdf(depth - c, _SAME_LEVEL) + 0.7 * in_some_cells + 0.01


def _x_density(x: Pieces, autosomal: np.ndarray, rate: float, c: np.ndarray) -> np.ndarray:
    """Each level of X is normal, doubled, lost, altered like some autosome, or anywhere.

    The last two are the likelier, the larger the share ``rate`` of the autosomes that is altered.
    """
    total, own = np.ones((*REFERENCE_X.shape, len(c))), _OWN_X[:, None]
    # One copy more or less changes a male's X twice as much as an autosome.
    ratios = 1 + (2**autosomal - 1) * 2 / own
    events = np.log2(np.maximum(ratios, 1e-3))
    # Where the sexes differ, the uncertainty of c already gives the normal level most of its play.
    play = _SAME_LEVEL if len(c) == 1 else np.where(_X_STEP == 0, _SAME_LEVEL, 0.02)
    for level, share in zip(*_broad_levels(x), strict=True):
        shift = level - _X_STEP * c
        altered = (0.02 + 0.2 * rate) * normal_pdf(shift, 0.5)
        altered += 0.005 * normal_pdf(shift - c * np.log2(1 + 1 / own), _SAME_LEVEL)
        in_some_cells = (-c < shift) * (shift < 0) / c
        altered += (own == 2) * (0.03 * normal_pdf(shift + c, _SAME_LEVEL) + 0.04 * in_some_cells)
        if events.size:
            like_an_autosome = normal_pdf(shift[..., None] - events[:, None], _SAME_LEVEL).mean(-1)
            altered += 1.2 * rate * like_an_autosome
        altered *= np.where((own == 1) & (shift < 0), 0.1, 1)  # Few cells live without an X.
        density = (0.95 - rate) * normal_pdf(shift, play) + altered + 1e-9
        total *= density ** min(share / _FULL_WITNESS, 1)
    return total


def _y_density(y: float, c: np.ndarray) -> np.ndarray:
    """A male's Y is normal, lost in any share of his cells, doubled, gone or anywhere."""

    def absent(shift: np.ndarray | float) -> np.ndarray:
        """Only stray signal is left."""
        return 0.15 * scipy.special.expit((-2.5 - shift / c) / 0.4) / c

    shift = y - _Y_STEP * c
    # The share of the cells that keep Y is Beta(1.5, 1), as small losses are the commoner.
    in_some_cells = (shift < 0) * 1.5 * 2 ** (1.5 * shift / c) * np.log(2) / c
    male = 0.8 * normal_pdf(shift, 0.08) + 0.14 * in_some_cells
    male += 0.02 * normal_pdf(shift - c, 0.1) + 0.005 * absent(shift)
    male += 0.035 * normal_pdf(shift, 0.5)
    # If the reference has no Y, a female's is noise over noise, and a male's is far up.
    noise = normal_pdf(y, 0.15)
    unscaled = np.stack([0.5 * noise + 0.5 * absent(y), 0.1 * noise + 0.9 * absent(-y)])
    scaled = np.where(_OWN_X[:, None] == 1, male, absent(shift))
    return np.where(REFERENCE_Y[..., None] > 0, scaled, unscaled) + 1e-9


def _allowed(sex: str | None, copies_of_x: np.ndarray) -> np.ndarray:
    return copies_of_x > 0 if sex is None else copies_of_x == _OWN_X[SEXES.index(sex)]


def _choose(male: float, matters: bool) -> str:
    return SEXES[int(male > 0.5)] if matters or max(male, 1 - male) > _SURE else "unknown"


def _broad_levels(pieces: Pieces) -> np.ndarray:
    """Two rows: the levels that a fair share of the probes have, and those shares."""
    grid, cell = np.unique(pieces.means.round(2), return_inverse=True)
    share = np.bincount(cell, pieces.sizes) / max(pieces.sizes.sum(), 1)
    near, found = np.abs(grid[:, None] - grid) <= 1.5 * _SAME_LEVEL, []
    while share.size and (totals := near @ share).max() >= _BROAD:
        members = near[np.argmax(totals)]
        found.append((np.average(grid[members], weights=share[members]), totals.max()))
        share = np.where(members, 0, share)
    return np.reshape(found, (-1, 2)).T
