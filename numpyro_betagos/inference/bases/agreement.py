"""Testing whether a distribution's sampler, density and support describe one law.

For a density ``p`` that integrates to ``Z``, and any other density ``q``, the mean of
``p / (p + q)`` over draws from ``q`` is ``Z`` times that of ``q / (p + q)`` over draws from ``p``
(Meng and Wong, 1996). The same holds within any region. Both are means of bounded terms, so their
standard errors can be trusted far into the tails, in any dimension.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution
from scipy.special import expit, gammaln

from numpyro_betagos.inference.bases.measure import weigh
from numpyro_betagos.inference.bases.space import AtomSpace

_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 30_000, 2_000, 2_000_000
_ERRORS = 6.0  # Chance passes this many standard errors once in 500 million comparisons.
_ROUNDING = 0.002  # a share of the draws
_NEAR_THE_EDGE = 12.0  # An unconstrained coordinate this far out is about to run out of digits.
_TAILS = 5.0
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_COORDINATES = 6


def disagreement(part: Distribution) -> str | None:
    """Return how the draws of ``part`` contradict its density or its support, if they do."""
    space, rng = AtomSpace(part), np.random.default_rng(0)
    count = int(np.clip(_MOST_NUMBERS // math.prod(part.shape()), _FEWEST_DRAWS, _DRAWS))
    draws = jnp.asarray(part.sample(jax.random.key(0), (count,)))
    if draws.shape != part.shape((count,)):
        return f"draws an array of shape {draws.shape} when asked for {part.shape((count,))}"
    if not space.is_smooth:
        log_prob = np.asarray(weigh(part, draws, may_stray=True).log_prob).reshape(count, -1)
        if np.mean(~np.isfinite(log_prob)) > _ROUNDING:
            return "draws values that its support or its density rules out"
        rows = np.asarray(draws).reshape(*log_prob.shape, -1)
        return _of_masses(rows[:, 0], log_prob[:, 0]) if part.support.is_discrete else None

    def flat(values: jax.Array, *event: int) -> np.ndarray:
        return np.asarray(values, float).reshape(count, -1, *event)

    unconstrained = space.unconstrain(draws)
    free, log_p = flat(unconstrained, space.size), flat(space.log_density(unconstrained))
    usable = log_p > -np.inf
    is_vague = (np.abs(free[usable]) > _NEAR_THE_EDGE).any() and not np.isnan(free).any()
    possible = np.isfinite(flat(weigh(part, draws, may_stray=True).log_prob))
    if not is_vague and np.mean(~possible | ~np.isfinite(free).all(-1)) > _ROUNDING:
        return "draws values that its support or its density rules out, or that lie on the edge"
    if usable.sum(0).min() < 100:
        return None

    reference = _Reference(np.where(usable[..., None], free, np.nan))
    others = jnp.asarray(reference.sample(rng, count), draws.dtype).reshape(unconstrained.shape)
    other, other_log_p = flat(others, space.size), flat(space.log_density(others))
    # Rounding makes ties too, but those come back when the draws are shaken and rounded again.
    shaken = unconstrained + 0.1 * (others - others[::-1])
    rounded = flat(space.unconstrain(space.constrain(shaken)), space.size)
    if _ties(free, usable) > 2 * _ties(rounded, usable) + 0.01:
        return "has a continuous support, but draws the same values again and again"
    free = np.where(usable[..., None], free, 0)
    own = np.where(usable, expit(reference.log_prob(free) - log_p), 0)
    theirs = expit(other_log_p - reference.log_prob(other))
    if (differs := _differ(own, theirs)).any():
        total = theirs[:, differs.argmax()].mean() / max(own[:, differs.argmax()].mean(), 1e-30)
        return f"has a density that integrates to about {total:.3g} over its draws, not to 1"
    for here, there in zip(reference.regions(free), reference.regions(other), strict=True):
        if _differ(own * here, theirs * there).any():
            return "draws from another law than the one that its log_prob describes"
    return None


class _Reference:
    """A multivariate Student's t that is roughly like draws of shape ``(count, batch, size)``."""

    def __init__(self, free: np.ndarray) -> None:
        self.marks = np.nanquantile(free, _QUANTILES, axis=0)
        self.centre = self.marks[len(_QUANTILES) // 2]
        scale = (self.marks[-1] - self.marks[0]) / 2.6
        scale = np.where(scale > 0, scale, 1)
        tamed = np.nan_to_num(np.clip((free - self.centre) / scale, -3, 3))
        spread = np.einsum("nbi,nbj->bij", tamed, tamed, optimize=True) / len(free)
        self.root = scale[..., None] * np.linalg.cholesky(spread + 1e-4 * np.eye(free.shape[-1]))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        unit = rng.normal(size=(count, *self.centre.shape))
        unit /= np.sqrt(rng.chisquare(_TAILS, (*unit.shape[:2], 1)) / _TAILS)
        return self.centre + np.einsum("bij,nbj->nbi", self.root, unit, optimize=True)

    def log_prob(self, free: np.ndarray) -> np.ndarray:
        size = free.shape[-1]
        constant = gammaln((_TAILS + size) / 2) - gammaln(_TAILS / 2)
        constant -= size / 2 * np.log(_TAILS * np.pi) + np.linalg.slogdet(self.root)[1]
        return constant - (_TAILS + size) / 2 * np.log1p(self._squares(free) / _TAILS)

    def regions(self, free: np.ndarray) -> list[np.ndarray]:
        axes = range(min(free.shape[-1], _COORDINATES))
        below = [free[..., axis] <= mark[:, axis] for axis in axes for mark in self.marks]
        return [*below, self._squares(free) < free.shape[-1]]

    def _squares(self, free: np.ndarray) -> np.ndarray:
        unit = np.einsum(
            "bij,nbj->nbi", np.linalg.inv(self.root), free - self.centre, optimize=True
        )
        return (unit**2).sum(-1)


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    error = np.sqrt((first.var(0) + second.var(0)) / len(first))
    return np.abs(first.mean(0) - second.mean(0)) > _ERRORS * error + _ROUNDING


def _ties(free: np.ndarray, usable: np.ndarray) -> float:
    """Return the largest share of draws that repeat another's value, over the coordinates."""
    ordered = np.sort(np.where(usable[..., None], free, np.nan), axis=0)
    return float((ordered[1:] == ordered[:-1]).mean(0).max())


def _of_masses(draws: np.ndarray, log_prob: np.ndarray) -> str | None:
    """Compare the frequency of values with their probability: those that half of the draws saw."""
    half = len(draws) // 2
    _, first, inverse = np.unique(draws, axis=0, return_index=True, return_inverse=True)
    seen = first < half
    chance = np.exp(log_prob[first].astype(float))[seen]
    share = (np.bincount(inverse.ravel()[half:], minlength=len(first)) / (len(draws) - half))[seen]
    chance, share = (np.concatenate([part, np.cumsum(part)]) for part in (chance, share))
    error = np.sqrt(np.maximum(chance * (1 - chance), 1 / half) / half)
    if (np.abs(share - chance) > _ERRORS * error + _ROUNDING).any():
        return "draws values at other rates than the probabilities that its log_prob gives"
    return None
