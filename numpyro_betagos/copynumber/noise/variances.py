"""How the noise of a probe depends on its weight and on the level around it.

Both relations are learned from the differences between neighbours, which a level hardly affects.
"""

import numpy as np

_ROUNDS = 40
_MOST_PAIRS = 20_000
_CLIP = 9.0  # A squared difference counts for at most this many times its expectation.
_BREAKPOINT = 40.0  # One beyond this many times is a step between levels, and says nothing.
_PSEUDO_PAIRS = 10.0
_LEAST_PAIRS = 100
_NEUTRAL, _LEAST_TERM = 0.1, 0.2  # Levels that only the noise has moved must not pass for events.
_RANGE = 1000.0


def by_weight(weight: np.ndarray, squares: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return each probe's relative variance, which never rises with its weight.

    A weight may be a precision, or one less a variance as in CNVkit, or say nothing at all. With
    too few probes to tell, it is taken for a precision.

    Args:
        weight: Positive weights.
        squares: Squared differences between neighbours.
        pairs: The index of the first probe of each.
    """
    inverse = np.median(weight) / weight
    if len(pairs) < _LEAST_PAIRS or np.ptp(weight) == 0:
        return inverse
    terms = [inverse]
    if weight.max() <= 1:
        terms += [1 - weight, (1 - weight) ** 2]
    return _fit(np.array(terms), squares, pairs, 0.0)


def by_level(level: np.ndarray, squares: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return each probe's variance, relative to that at the neutral ``level`` of zero.

    Probes differ in their response to a change, and a loss leaves fewer reads to count.
    """
    if not len(pairs):
        return np.ones(len(level))
    level = np.where(np.abs(level) < _NEUTRAL, 0, level)
    terms = [np.clip(side * level, 0, top) ** 2 for side in (-1, 1) for top in (0.35, 1.0)]
    terms.append(np.clip(-level - 1, 0, 4) ** 2)
    return _fit(np.array(terms), squares, pairs, _PSEUDO_PAIRS)


def _fit(terms: np.ndarray, squares: np.ndarray, pairs: np.ndarray, pseudo: float) -> np.ndarray:
    """Fit a constant plus positive multiples of the terms, by a robust Gamma regression.

    Each term pays as if ``pseudo`` pairs that have it had shown none of it.
    """
    terms = np.vstack([np.ones(terms.shape[1]), terms])
    chosen = slice(None, None, -(-len(pairs) // _MOST_PAIRS))
    squares, design = squares[chosen], terms[:, pairs[chosen]] + terms[:, pairs[chosen] + 1]
    typical = np.median(squares)
    if typical == 0:
        return terms[0]
    present = design.max(1) > 0
    terms, design = terms[present], design[present]
    usual = np.maximum((design**2).sum(1) / design.sum(1), _LEAST_TERM if pseudo else 0)
    factors = typical / usual
    for _ in range(_ROUNDS):
        expected = factors @ design
        cost = np.append(0, pseudo * usual[1:] / (2 * factors[0] + factors[1:] * usual[1:]))
        excess = squares / expected
        factors *= design @ (np.where(excess > _BREAKPOINT, 1, excess.clip(max=_CLIP)) / expected)
        factors /= design @ (1 / expected) + cost
    variance = factors @ terms
    middle = np.median(variance)
    return np.clip(variance / middle, 1 / _RANGE, _RANGE)
