"""The law of the number of clusters, and its generating function.

The paper's alternating sums lose every digit on long sequences. Here the walks are followed from
the last observation to the first: each position thins those that reach it and starts one more.
"""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.process.theory.checks import Prior, checked_prior
from numpyro_betagos.process.theory.prior_weights import Urns, each_sequence

Method = Literal["auto", "exact", "simulate"]

MAX_EXACT_LENGTH = 1_000
_NEGLIGIBLE = 1e-30
_SIMULATED_OBSERVATIONS = 100_000_000
_AT_ONCE = 1_000_000


def num_clusters_pmf(
    prior: Prior, *, method: Method = "auto", num_samples: int | None = None, seed: int = 0
) -> np.ndarray:
    """Return the prior law of the number of clusters: entry ``k`` is ``P(K = k)``.

    It is exact up to a length of 1,000. Beyond that it is simulated, with a warning that gives
    the error. It is computed in float64 with NumPy, so it cannot be traced.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.
        method: ``"exact"`` or ``"simulate"`` chooses for any length, without a warning. The exact
            recursion drops only states less likely than 1e-30. Its time is linear in the length
            under short memory without innovation, and up to cubic under long memory.
        num_samples: How many sequences to simulate. The default is 20,000 up to a length of
            5,000, and falls in proportion beyond, to no fewer than 200.
        seed: The seed of the simulation.

    Returns:
        An array of shape ``batch_shape + (n + 1,)``.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> num_clusters_pmf(BetaGOS(1.0, 1.0, length=3)).round(3).tolist()
        [0.0, 0.417, 0.417, 0.167]
    """
    return _pmf(prior, method, num_samples, seed)


def num_clusters_pgf(
    prior: Prior,
    z: ArrayLike,
    *,
    method: Method = "auto",
    num_samples: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Return the generating function ``E[z**K]`` of the number of clusters ``K``.

    The paper's ``E[exp(-t K)]`` is its value at ``z = exp(-t)``. It is exact or simulated as
    :func:`num_clusters_pmf` is, and takes the same options.

    Args:
        prior: A :class:`BetaGOS` or :class:`GOS`.
        z: Real or complex numbers, with ``abs(z) <= 1``.

    Returns:
        An array of shape ``batch_shape + z.shape``.

    Example:
        >>> from numpyro_betagos import BetaGOS
        >>> round(float(num_clusters_pgf(BetaGOS(1.0, 1.0, length=2), 0.5)), 3)
        0.375
    """
    z = np.asarray(z)
    if z.dtype.kind not in "iufc" or not np.all(np.abs(z) <= 1 + 1e-6):
        raise ValueError(
            "z must hold numbers with abs(z) <= 1; for E[exp(-t K)], pass z = exp(-t) with t >= 0."
        )
    pmf = np.moveaxis(_pmf(prior, method, num_samples, seed), -1, 0)
    return np.polynomial.polynomial.polyval(z, pmf[: np.nonzero(pmf)[0].max() + 1])


def _pmf(prior: Prior, method: Method, num_samples: int | None, seed: int) -> np.ndarray:
    length = checked_prior(prior).length
    if method not in ("auto", "exact", "simulate"):
        raise ValueError(f"method must be 'auto', 'exact' or 'simulate', not {method!r}.")
    if num_samples is None:
        num_samples = int(np.clip(_SIMULATED_OBSERVATIONS // length, 200, 20_000))
    count = whole_number("num_samples", num_samples, 1)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if method == "exact" or (method == "auto" and length <= MAX_EXACT_LENGTH):
        return each_sequence(prior, _exact)
    if method == "auto":
        warnings.warn(
            f"Beyond a length of {MAX_EXACT_LENGTH:,} the law of the number of clusters is "
            f"simulated: {count:,} draws, so a probability has a standard error of up to "
            f"{0.5 / count**0.5:.2g}. Pass method='simulate' to accept this, or method='exact'.",
            stacklevel=3,
        )
    return each_sequence(prior, lambda urns: _simulated(urns, count, rng))


def _exact(urns: Urns) -> np.ndarray:
    length, walking = len(urns.innovation), urns.walking
    # joint[j, m] is the chance of (jumps + j) innovations and (walks + m) walks under way.
    joint, jumps, walks = np.ones((1, 1)), 0, 0
    for position in reversed(range(length)):
        log_thinning = urns.log_thinning(position, range(walks, walks + joint.shape[1]))
        kept = _span(log_thinning.max(0) > np.log(_NEGLIGIBLE))
        # The floor keeps subnormal numbers, which are slow, out of the product.
        passed = joint @ np.exp(np.maximum(log_thinning[:, kept], -300))
        joint = np.zeros((passed.shape[0] + 1, passed.shape[1] + 1))
        joint[:-1, 1:] = walking[position] * passed
        joint[:-1, :-1] += urns.persistence[position] * passed
        joint[1:, :-1] += urns.innovation[position] * passed
        joint[joint < _NEGLIGIBLE] = 0
        rows, columns = _span(joint.any(1)), _span(joint.any(0))
        joint, jumps, walks = joint[rows, columns], jumps + rows.start, kept.start + columns.start
    clusters = jumps + walks + np.indices(joint.shape).sum(0)
    return np.bincount(clusters.ravel(), joint.ravel(), length + 1)[: length + 1]


def _span(wanted: ArrayLike) -> slice:
    where = np.flatnonzero(wanted)
    return slice(where[0], where[-1] + 1)


def _simulated(urns: Urns, num_samples: int, rng: np.random.Generator) -> np.ndarray:
    length = len(urns.innovation)
    # Weights need drawing only as far as any walk has a chance to come from.
    horizon = int(np.sum(np.cumsum(urns.log_all_pass(1)[:-1]) > np.log(_NEGLIGIBLE)))
    passing, stopping, spread = (part[:horizon] for part in urns[:3])
    near, far = np.split(urns.innovation[1:], [horizon])
    walking = urns.walking[1 : horizon + 1]
    rates, repeats = np.unique(far, return_counts=True)
    counts = np.zeros(length + 1)
    step = max(1, _AT_ONCE // length)
    for done in range(0, num_samples, step):
        size = min(step, num_samples - done)
        weights = passing
        if spread.any():
            weights = rng.beta(passing / spread, stopping / spread, (size, horizon))
        opens = rng.random((size, horizon)) < near + walking * np.cumprod(weights, -1)
        late = rng.binomial(repeats, rates, (size, len(rates)))
        np.add.at(counts, 1 + opens.sum(-1) + late.sum(-1), 1)
    return counts / num_samples
