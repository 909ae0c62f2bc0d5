"""How one posterior draw of the process continues past the data.

This works in NumPy, so that sums over a long past are in double precision whatever JAX uses.
"""

from typing import NamedTuple

import jax
import numpy as np

from numpyro_betagos.process.distributions import BetaGOS
from numpyro_betagos.process.labels import link_counts
from numpyro_betagos.process.theory.checks import Prior, checked_prior

# A walk passes a position this costly with probability 1e-26; the bound keeps sums finite.
_MAX_COST = 60.0
# Each path draws its own weights for this many last positions, which are the least certain. Paths
# share the earlier ones, so that their cost does not grow with the sequence.
_RECENT = 256

_link_counts = jax.jit(link_counts)


class Parameters(NamedTuple):
    """A prior along a sequence. If `fixed`, each weight is `alpha / (alpha + beta)` for sure."""

    alpha: np.ndarray
    beta: np.ndarray
    innovation: np.ndarray
    persistence: np.ndarray
    fixed: bool

    def select(self, where: slice | tuple[int | slice, ...]) -> "Parameters":
        """Index the arrays."""
        alpha, beta, innovation, persistence = (part[where] for part in self[:4])
        return Parameters(alpha, beta, innovation, persistence, self.fixed)

    def given(self, pairing: np.ndarray) -> "Parameters":
        """The law of the weights given the pairing labels."""
        if self.fixed:
            return self
        stops, passes = map(np.asarray, _link_counts(pairing))
        return self._replace(alpha=self.alpha + passes, beta=self.beta + stops)

    def costs(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """`-log W` for a draw of the weights, or `-log E[W]` without `rng`."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.fixed or rng is None:
                return np.minimum(np.log1p(self.beta / self.alpha), _MAX_COST)
            return np.minimum(-np.log(rng.beta(self.alpha, self.beta)), _MAX_COST)


def parameters_of(prior: Prior) -> Parameters:
    """Read a `BetaGOS` or `GOS` distribution."""
    checked_prior(prior)
    jump, stay = np.asarray(prior.innovation, float), np.asarray(prior.persistence, float)
    if isinstance(prior, BetaGOS):
        alpha, beta = np.asarray(prior.alpha, float), np.asarray(prior.beta, float)
        return Parameters(alpha, beta, jump, stay, False)
    odds = np.exp(np.clip(np.asarray(prior.logits, float), -700, 700))
    return Parameters(odds, np.ones_like(odds), jump, stay, True)


def continued(past: Parameters, steps: int) -> Parameters:
    """Extend a constant, long-memory or Dirichlet-process prior by `steps` positions."""
    # The first observation always walks, so its entries say nothing about later ones.
    later = past.select(slice(1, None)) if len(past.alpha) > 1 else past
    return Parameters(
        _extend("logits" if past.fixed else "alpha", past.alpha, steps, (0, 1)),
        _extend("beta", past.beta, steps, (0,)),
        _extend("innovation", later.innovation, steps, (0,)),
        _extend("persistence", later.persistence, steps, (0,)),
        past.fixed,
    )


def _extend(name: str, values: np.ndarray, steps: int, slopes: tuple[int, ...]) -> np.ndarray:
    for slope in slopes:
        line = values[0] + slope * np.arange(len(values) + steps)
        if np.allclose(values, line[: len(values)], rtol=1e-5, atol=0):
            return line[len(values) :]
    raise ValueError(
        f"The prior's {name} changes along the sequence in a way that cannot be continued. "
        f"Pass future=, a prior whose length covers the {steps} new position(s)."
    )


def draw_sources(
    rng: np.random.Generator, past: Parameters, future: Parameters, paths: int
) -> np.ndarray:
    """Draw which observation each new one takes its atom from, shape `(paths, steps)`.

    A source below `n` is an observed position. `n + j` is the cluster opened by new observation
    `j`. `past` must already be conditioned on the pairing labels.
    """
    length, steps = len(past.alpha), len(future.alpha)
    # A walk ends where the sum of -log W behind it first exceeds an Exp(1) budget.
    near, far = past.select(slice(-_RECENT, None)), past.select(slice(-_RECENT))
    behind_far = np.cumsum(far.costs(rng)[::-1])
    own = length + np.arange(steps)
    sources = np.empty((paths, steps), int)
    for path in range(paths):
        height = np.concatenate([[0], np.cumsum(future.costs(rng)[:-1])])
        left = height - rng.exponential(size=steps)
        recent = length - 1 + np.searchsorted(height, left)
        behind = np.cumsum(near.costs(rng)[::-1])
        passed = np.searchsorted(behind, -left, "right")
        passed += np.searchsorted(behind_far, -left - behind[-1], "right")
        source = np.where(left > 0, recent, length - 1 - passed)
        way = rng.random(steps)
        source = np.where(way >= 1 - future.persistence, own - 1, source)
        opens = (source < 0) | (way < future.innovation)
        source = np.where(opens, own, source)
        for _ in range(steps.bit_length()):
            source = np.where(source < length, source, source[np.maximum(source - length, 0)])
        sources[path] = source
    return sources


def source_probabilities(past: Parameters, future: Parameters) -> np.ndarray:
    """The probability that the last position of `future` takes each observed position's atom.

    A last entry is the probability of an atom not yet seen. The weights are independent, so their
    means give this exactly. In the paper's process it is the same however far ahead one looks.
    """
    costs = past.costs()
    behind = np.cumsum(costs[::-1])[::-1] - costs
    next_step = np.exp(-behind) * -np.expm1(-costs)
    # Going back, the chain of links is walking, is sure to stop next, or has ended in a new atom.
    walking = 1 - future.persistence - future.innovation
    ways = np.stack([walking, future.persistence, future.innovation], -1)
    ahead = future.costs()[:, None]
    steps = np.stack([-np.expm1(-ahead) * ways, ways, np.zeros_like(ways)], 1)
    steps[:, 0, :1] += np.exp(-ahead)
    steps[:, 2, 2] = 1
    walks, stays, ended = _product(steps[::-1])[1]
    chances = walks * next_step
    chances[-1] += stays
    # Not one minus the rest, which would round away a small chance that dominates the tails.
    return np.append(chances, ended + walks * np.exp(-costs.sum()))


def _product(matrices: np.ndarray) -> np.ndarray:
    """Multiply the matrices in order, pair by pair."""
    while (count := len(matrices)) > 1:
        pairs = matrices[: count - 1 : 2] @ matrices[1::2]
        matrices = np.concatenate([pairs, matrices[count - count % 2 :]])
    return matrices[0]
