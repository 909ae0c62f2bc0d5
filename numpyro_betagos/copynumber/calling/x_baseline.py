"""Where a normal X lies when sample and reference differ in sex.

Counting reads puts it one log2 unit from neutral, but arrays compress ratios by an unknown factor.
An X that is nearer to neutral is therefore compressed or altered as a whole. The two are weighed
by whether part of X lies where it should, and whether the autosomes have an event of that size.
"""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.summaries import Pieces

_FACTORS = np.linspace(0.2, 1.25, 106)
_UNCOMPRESSED, _AROUND_ONE = 0.7, 0.05  # the prior's share near a factor of one, and its spread
_NORMAL, _LIKE_AUTOSOMES, _OTHER = 0.6, 0.3, 0.1  # what a level of X may be
_SAME_LEVEL, _OTHER_SPREAD = 0.05, 0.5
_LOSING_THE_ONLY_X = 0.1
_BROAD = 0.03  # of the probes
_FULL_WITNESS = 0.2


class _Levels(NamedTuple):
    level: np.ndarray
    share: np.ndarray


def x_offsets(x: Pieces, autosomes: Pieces, expected: float, count: int) -> np.ndarray:
    """Return ``count`` draws of a normal X's level. All levels are measured from neutral.

    Args:
        x: The posterior mean levels of X.
        autosomes: Those of the autosomes.
        expected: -1 for a male against a female reference, or 1 for the reverse.
        count: The number of draws.
    """
    own, others = _broad_levels(x), _broad_levels(autosomes).level
    others = others[np.abs(others) > 2 * _SAME_LEVEL]
    # One copy more or less changes a male's X twice as much as an autosome.
    ratios = 1 + (2**others - 1) * (2 if expected < 0 else 1)
    events = np.log2(ratios[ratios > 0])
    shift = own.level - expected * _FACTORS[:, None]
    rarity = np.where((expected < 0) & (shift < 0), _LOSING_THE_ONLY_X, 1)
    density = _NORMAL * _bell(shift, _SAME_LEVEL) + _OTHER * rarity * _bell(shift, _OTHER_SPREAD)
    if events.size:
        density += _LIKE_AUTOSOMES * rarity * _bell(shift[..., None] - events, _SAME_LEVEL).max(-1)
    # Short of losing both copies, no broad loss lies deeper than the step from two copies to one.
    possible = (_FACTORS < 1) & (-others.min(initial=0) - 2 * _SAME_LEVEL < _FACTORS)
    prior = _UNCOMPRESSED * _bell(_FACTORS - 1, _AROUND_ONE)
    prior += (1 - _UNCOMPRESSED) * possible / (1 - _FACTORS[0])
    log_weight = np.log(density + 1e-12) @ np.minimum(own.share / _FULL_WITNESS, 1)
    weight = np.cumsum(prior * np.exp(log_weight - log_weight.max()))
    evenly = (0.5 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1  # Any stretch is a fair sample.
    return expected * _FACTORS[np.searchsorted(weight, evenly * weight[-1])]


def _broad_levels(pieces: Pieces) -> _Levels:
    """The levels that a fair share of the probes have, the commonest first."""
    grid, cell = np.unique(pieces.means.round(2), return_inverse=True)
    share = np.bincount(cell, pieces.sizes) / max(pieces.sizes.sum(), 1)
    near, found = np.abs(grid[:, None] - grid) <= 1.5 * _SAME_LEVEL, []
    while share.size and (totals := near @ share).max() >= _BROAD:
        members = near[np.argmax(totals)]
        found.append((np.average(grid[members], weights=share[members]), totals.max()))
        share = np.where(members, 0, share)
    return _Levels(*np.reshape(found, (-1, 2)).T)


def _bell(distance: np.ndarray, scale: float) -> np.ndarray:
    return np.exp(-((distance / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))
