"""The Beta-GOS process, and its version with given weights, as NumPyro distributions."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from numpyro_betagos.process.labels import LinkCounts
from numpyro_betagos.process.pairing import PairingDistribution
from numpyro_betagos.process.parameters import along_sequence, checked, checked_length, shortcuts
from numpyro_betagos.process.weights import Weights, from_logits, log_beta_moment, sample_beta


class BetaGOS(PairingDistribution):
    """The pairing labels of a Beta-GOS process, with its weights integrated out.

    Each position has an independent weight ``W[i] ~ Beta(alpha[i], beta[i])``. Observation ``j``
    walks back from ``j - 1``. It stops at ``i`` with probability ``1 - W[i]``, takes the label
    ``i`` and joins that cluster. If it passes everything it takes the label ``j`` and opens a
    cluster. With probability ``innovation`` it opens one without walking, and its label is -1.
    With probability ``persistence`` it joins ``j - 1`` without walking, and its label is -2.

    Args:
        alpha: Positive; larger values give longer walks and more clusters.
        beta: Positive; larger values pair observations with nearer neighbours.
        length: The number of observations ``n``. Needed when every parameter is a scalar.
        innovation: At least 0 and below 1.
        persistence: Likewise, and the two sum to less than 1. With both at their default, 0,
            this is the process of the paper.
        validate_args: Whether to check the parameters' ranges.

    The parameters broadcast to ``(..., n)``; the leading axes are the batch shape.

    Example:
        >>> prior = BetaGOS(3.0, 1.0, length=3)
        >>> round(float(jnp.exp(prior.log_prob(jnp.array([0, 0, 1])))), 4)  # (1/4) ** 2
        0.0625

    References:
        Airoldi, Costa, Bassetti, Leisen and Guindani (2014). Generalized species sampling priors
        with latent Beta reinforcements. *Journal of the American Statistical Association*.
    """

    arg_constraints: ClassVar = {
        "alpha": constraints.independent(constraints.positive, 1),
        "beta": constraints.independent(constraints.positive, 1),
        "innovation": constraints.independent(constraints.unit_interval, 1),
        "persistence": constraints.independent(constraints.unit_interval, 1),
    }

    def __init__(
        self,
        alpha: ArrayLike,
        beta: ArrayLike,
        length: int | None = None,
        *,
        innovation: ArrayLike = 0.0,
        persistence: ArrayLike = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        given = {
            "alpha": checked("alpha", alpha, "positive and finite", validate_args),
            "beta": checked("beta", beta, "positive and finite", validate_args),
        }
        self.alpha, self.beta, self.innovation, self.persistence = shortcuts(
            length, given, innovation, persistence, validate_args
        )
        shape = self.alpha.shape
        super().__init__(shape[:-1], shape[-1:], validate_args=validate_args)

    @classmethod
    def long_memory(
        cls,
        length: int,
        theta: ArrayLike = 1.0,
        beta: ArrayLike = 1.0,
        *,
        innovation: ArrayLike = 0.0,
        persistence: ArrayLike = 0.0,
    ) -> "BetaGOS":
        """Return the paper's default prior, ``alpha[i] = theta + i``.

        With ``beta = 1`` every earlier observation is an equally likely partner, and there are
        about ``theta * log(n)`` clusters. With ``persistence`` it has runs, and levels that come
        back, like a hidden Markov model whose number of states is unknown. Parameters broadcast
        as in the constructor, so one ``theta`` per sequence has shape ``(sequences, 1)``.

        Example:
            >>> BetaGOS.long_memory(3, theta=2.0).alpha.tolist()
            [2.0, 3.0, 4.0]
        """
        alpha = _growing(length, theta)
        return cls(alpha, beta, length, innovation=innovation, persistence=persistence)

    def mean_weights(self) -> Weights:
        """Return ``log E[W]`` and ``log E[1 - W]`` under the prior."""
        return Weights(-jnp.log1p(self.beta / self.alpha), -jnp.log1p(self.alpha / self.beta))

    def _draw_weights(self, key: Array, counts: LinkCounts) -> Weights:
        return sample_beta(key, self.alpha + counts.passes, self.beta + counts.stops)

    def _log_moment(self, counts: LinkCounts) -> Array:
        return log_beta_moment(self.alpha, self.beta, counts)


class GOS(PairingDistribution):
    """The pairing labels of a generalized Ottawa sequence with given weights.

    The walk is that of :class:`BetaGOS`. Use this class when the weights are fixed, or are a
    function of covariates.

    Args:
        probs: The probability ``W[i]`` that a walk passes position ``i``.
        logits: ``log(W / (1 - W))``, instead of ``probs``.
        length: The number of observations ``n``. Needed when every parameter is a scalar.
        innovation: The probability of opening a cluster without walking.
        persistence: The probability of joining the observation before without walking.
        validate_args: Whether to check the parameters' ranges.

    Example:
        >>> prior = GOS(probs=0.25, length=3)
        >>> round(float(jnp.exp(prior.log_prob(jnp.array([0, 0, 1])))), 4)  # 0.75 ** 2
        0.5625
    """

    arg_constraints: ClassVar = {
        "logits": constraints.independent(constraints.interval(-jnp.inf, jnp.inf), 1),
        "innovation": constraints.independent(constraints.unit_interval, 1),
        "persistence": constraints.independent(constraints.unit_interval, 1),
    }

    def __init__(
        self,
        probs: ArrayLike | None = None,
        logits: ArrayLike | None = None,
        length: int | None = None,
        *,
        innovation: ArrayLike = 0.0,
        persistence: ArrayLike = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        if probs is not None and logits is None:
            given = {"probs": checked("probs", probs, "between 0 and 1", validate_args)}
        elif logits is not None and probs is None:
            given = {"logits": checked("logits", logits, "a number", validate_args)}
        else:
            raise ValueError("Pass exactly one of probs and logits.")
        weights, self.innovation, self.persistence = shortcuts(
            length, given, innovation, persistence, validate_args
        )
        self.logits = weights if probs is None else _safe_logit(weights)
        super().__init__(weights.shape[:-1], weights.shape[-1:], validate_args=validate_args)

    @classmethod
    def dirichlet_process(
        cls,
        length: int,
        theta: ArrayLike = 1.0,
        *,
        innovation: ArrayLike = 0.0,
        persistence: ArrayLike = 0.0,
    ) -> "GOS":
        """Return the Dirichlet process with mass ``theta``: ``W[i] = 1 - 1 / (theta + i + 1)``.

        Example:
            >>> [round(w, 3) for w in GOS.dirichlet_process(3).probs.tolist()]
            [0.5, 0.667, 0.75]
        """
        logits = jnp.log(_growing(length, theta))
        return cls(logits=logits, innovation=innovation, persistence=persistence)

    @property
    def probs(self) -> Array:
        """The probability that a walk passes each position."""
        return jnp.exp(self.mean_weights().log_pass)

    def mean_weights(self) -> Weights:
        """Return ``log W`` and ``log(1 - W)``."""
        return from_logits(self.logits)

    def _draw_weights(self, key: Array, counts: LinkCounts) -> Weights:
        return from_logits(jnp.broadcast_arrays(self.logits, counts.stops)[0])

    def _log_moment(self, counts: LinkCounts) -> Array:
        # An event that never happened contributes nothing, even if it is impossible.
        passing = from_logits(jnp.where(counts.passes > 0, self.logits, 0)).log_pass
        stopping = from_logits(jnp.where(counts.stops > 0, self.logits, 0)).log_stop
        return counts.passes * passing + counts.stops * stopping


def _growing(length: int, theta: ArrayLike) -> Array:
    (start,) = along_sequence(length, theta=checked("theta", theta, "positive and finite"))
    return start + jnp.arange(checked_length(length))


def _safe_logit(probs: Array) -> Array:
    """Take logits with a zero gradient, rather than NaN, where a probability is 0 or 1."""
    certain = (probs == 0) | (probs == 1)
    limit = jnp.where(probs == 0, -jnp.inf, jnp.inf)
    return jnp.where(certain, limit, logit(jnp.where(certain, 0.5, probs)))
