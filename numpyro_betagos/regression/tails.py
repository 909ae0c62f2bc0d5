"""Heavy tails and jumps, as a weight for each value.

A shock may be three times as wide as usual, again and again. Where the noise has a memory it may
also be a *jump*, as wide as the data, which half of all changes begin with. Each value's weight is
its expected precision, as in EM. With the weights fixed the model is conjugate, and its evidence
bounds that of the heavy tails from below. Forecasts, scores and monitors draw on the same law.
"""

from typing import NamedTuple

import numpy as np

from numpyro_betagos.regression.design import Design

WIDTHS = 3.0 ** np.arange(4)  # of shocks. Each further widening has the same chance.
JUMPS_AT_CHANGES = 0.5  # the share of changes that begin with one
STRAY_JUMPS = 0.02  # expected in a whole series, without a change
_WIDE_PRIOR = 20.0  # rows without a wide shock that are as good as seen
_UNTRUSTED = 1e-12
_FARTHEST = 600.0  # nats, beyond which a density would underflow


class Weighed(NamedTuple):
    """What the shocks' sizes tell.

    Attributes:
        trust: Each value's weight.
        log_density: That of each shock within a run, over that of a usual shock of zero.
        log_odds: What each row's chance of being a jump adds to its log odds of a change.
        wide_share: A better guess of the chance of widening.
    """

    trust: np.ndarray
    log_density: np.ndarray
    log_odds: np.ndarray
    wide_share: float


def width_shares(design: Design) -> np.ndarray:
    """Return the chance of each of the ``WIDTHS``, for a shock that is no jump."""
    return -np.diff(design.wide_share ** np.arange(len(WIDTHS)), append=0)


def jump_width(variance: np.ndarray) -> np.ndarray:
    """Return how many times as wide a jump is as a shock of this variance, in standardised data."""
    return np.maximum(variance**-0.5, WIDTHS[1])


def first_trust(design: Design, trust: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Where the noise is correlated, take every change for a jump until its size is known."""
    trust = trust.copy()
    trust[starts[1:] if design.correlation.any() else []] = _UNTRUSTED
    return trust


def weighed(
    design: Design, squares: np.ndarray, variance: np.ndarray, seen: np.ndarray, starts: np.ndarray
) -> Weighed:
    """Weigh the squares of shocks, which have been divided by their ``variance``."""
    stray, widest = STRAY_JUMPS / len(seen), jump_width(variance)
    chance = np.full((len(seen), 1), stray)
    chance[starts[1:]] = JUMPS_AT_CHANGES

    def density(width: np.ndarray) -> np.ndarray:
        return np.exp(-np.minimum(squares / width**2 / 2, _FARTHEST)) / width

    each = np.array(
        [share * density(x) for share, x in zip(width_shares(design), WIDTHS, strict=True)]
    )
    plain, jump = each.sum(0), density(widest) * design.has_memory
    total = (1 - chance) * plain + chance * jump
    times, precision = (
        np.tensordot([np.arange(len(WIDTHS)), WIDTHS**-2], each, 1) * (1 - chance) / total
    )
    widened, staying = times.sum(where=seen), plain + stray * jump
    return Weighed(
        precision + chance * jump / total / widest**2,
        np.log(staying) - np.maximum(squares / WIDTHS[-1] ** 2 / 2 - _FARTHEST, 0) * (jump == 0),
        np.sum(np.log((plain + jump) / staying / 2), 1, where=seen) * design.has_memory,
        float((1 + widened) / (_WIDE_PRIOR + widened + seen.sum())),
    )
