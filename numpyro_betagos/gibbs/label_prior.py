"""The prior as the moves see it: given the weights, the labels are independent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.process.labels import positions, unpadded
from numpyro_betagos.process.pairing import PairingDistribution
from numpyro_betagos.process.parameters import is_zero
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.walk import log_walking
from numpyro_betagos.process.weights import Weights

NEVER = -1e20  # Stands for log(0), and can be summed along a sequence without overflow.
SHORT_MEMORY = 0.03  # the least mean chance that a walk stops at a position


class Links(NamedTuple):
    """The log weight of each label, relative to the probability of walking at all.

    Attributes:
        log_pass: That of a walk passing each position.
        log_stop: That of a walk stopping there. Some moves need the two chances to sum to 1.
        log_jump: That of innovation, or None if the prior is known to have none.
        log_stay: That of persistence, likewise.
        length: Positions from here on are padding.
    """

    log_pass: Array
    log_stop: Array
    log_jump: Array | None
    log_stay: Array | None
    length: ArrayLike | None

    @classmethod
    def of(
        cls, prior: PairingDistribution, weights: Weights, length: ArrayLike | None = None
    ) -> "Links":
        """Return the links of ``prior`` at ``weights``, for any batch shape."""
        log_walk = jnp.maximum(log_walking(prior.innovation, prior.persistence), NEVER)

        def odds(chance: Array) -> Array | None:
            if is_zero(chance):
                return None
            return jnp.where(positions(log_walk) > 0, jnp.log(chance) - log_walk, -jnp.inf)

        return cls(
            jnp.maximum(weights.log_pass, NEVER),
            jnp.maximum(weights.log_stop, NEVER),
            odds(prior.innovation),
            odds(prior.persistence),
            length,
        )

    @property
    def real(self) -> Array:
        """Whether each position lies before the padding."""
        return unpadded(self.log_pass, self.length)

    @property
    def end(self) -> Array:
        """The number of real positions."""
        return jnp.asarray(len(self.log_pass) if self.length is None else self.length, jnp.int32)

    @property
    def is_short(self) -> Array:
        """Whether the memory is short, in the later half of the sequence."""
        late = self.real & (2 * positions(self.log_stop) >= self.end - 1)
        return jnp.exp(self.log_stop).mean(where=late) > SHORT_MEMORY

    @property
    def jumping(self) -> Array:
        """``log_jump``, also where there is no innovation."""
        return jnp.full_like(self.log_pass, -jnp.inf) if self.log_jump is None else self.log_jump

    def opening(self) -> tuple[Array, Array]:
        """Return the log weight of opening a cluster, and innovation's share of it."""
        return _or_else(running_sum(self.log_pass, exclusive=True), self.log_jump)

    def or_staying(self, log_weight: Array) -> tuple[Array, Array]:
        """Add persistence to a log weight for each position. Return its share of the sum too."""
        return _or_else(log_weight, self.log_stay)


def _or_else(log_weight: Array, log_other: Array | None) -> tuple[Array, Array]:
    if log_other is None:
        return log_weight, jnp.zeros_like(log_weight)
    total = jnp.logaddexp(log_weight, log_other)
    return total, jnp.exp(log_other - total)
