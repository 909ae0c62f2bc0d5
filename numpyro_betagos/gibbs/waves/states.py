"""The base of the levels: a mixture of states, learned from all the runs of a sample.

Each run draws a state, its level from that state's Normal, and its length from that state's
geometric distribution. A *narrow* state has a centre to be learned, so that levels recur. A *wide*
one stands for levels that occur once.

Runs of one narrow state scatter around its centre. The data cannot tell whether their levels differ
or waves longer than a run lift them, so half that variance is taken for each. Intervals are then
about right in either case. A run's *mean* is its level plus its lift, and the lift is never more
than half as high as the waves within runs.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jax.typing import ArrayLike

from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.process.labels import LinkCounts
from numpyro_betagos.process.variates import log_gamma, open_uniforms, streams, to_normal
from numpyro_betagos.process.weights import log_beta_moment

_OF_SCATTER, _OF_WAVES = 0.5, 0.25  # The variance of a lift is the lesser of these shares.


class StatePrior(NamedTuple):
    """The prior, with a value for each state, but for the last four fields.

    Attributes:
        concentration: Of the Dirichlet prior of the states' shares.
        reach: The standard deviation of a narrow state's centre around zero; zero for a wide one.
        width: That of a wide state's means around zero; zero for a narrow one.
        ends: The prior of the chance that a run ends at an observation is a mixture of Betas. This
            has a row of first shapes for each.
        goes_on: Their second shapes.
        log_rate_prior: Their log probabilities, up to a constant.
        scatters: The values that the standard deviation of means in narrow states may take.
        log_scatter_prior: Their log probabilities, up to a constant.
        learns_ends: If not, the chance that a run ends is the mean of the first Beta.
    """

    concentration: Array
    reach: Array
    width: Array
    ends: Array
    goes_on: Array
    log_rate_prior: Array
    scatters: Array
    log_scatter_prior: Array
    learns_ends: ArrayLike = True

    def log_evidence(self, ended: Array, went_on: Array) -> Array:
        """Return each Beta's log probability that the states' runs end and go on so often."""
        return log_beta_moment(self.goes_on, self.ends, LinkCounts(stops=ended, passes=went_on))


class RunSummaries(NamedTuple):
    """Runs: what the data say of each one's mean, its length, and whether a break ends it."""

    mean: Array
    precision: Array
    length: Array
    is_last: Array


class States(NamedTuple):
    """For each state: its share, its centre, the variance around that, and how its runs end."""

    log_share: Array
    centre: Array
    variance: Array
    log_end: Array
    log_go_on: Array

    @classmethod
    def first(cls, prior: StatePrior) -> "States":
        """Return a start at which every state is as wide as its prior."""
        rate = prior.ends[0] / (prior.ends[0] + prior.goes_on[0])
        share = prior.concentration / prior.concentration.sum()
        variance = prior.reach**2 + prior.width**2
        return cls(jnp.log(share), 0 * share, variance, jnp.log(rate), jnp.log1p(-rate))

    def weigh(self, run: RunSummaries) -> tuple[Array, Array]:
        """Return ``(s, f)``, such that one run in each state has the weight ``f * exp(s)``.

        The likelihood is divided by its greatest value, and the mean is integrated out.
        """
        factor = lax.rsqrt(1 + run.precision * self.variance)
        misfit = run.precision * ((run.mean - self.centre) * factor) ** 2
        lasting = (run.length - 1) * self.log_go_on + jnp.where(run.is_last, 0, self.log_end)
        return self.log_share + lasting - misfit / 2, factor

    def log_weight(self, runs: RunSummaries) -> Array:
        """Return the log weight of each of a row of runs, summed over the states."""
        # Written out state by state, the reductions work on whole rows.
        score, factor = States(*(part[:, None] for part in self)).weigh(runs)
        top = reduce(jnp.maximum, list(score))
        return top + jnp.log(sum(list(factor * jnp.exp(score - top))))


def redraw_states(
    key: Array, states: States, prior: StatePrior, runs: RunSummaries, wave_variance: Array
) -> tuple[States, Array, Array]:
    """Draw each run's state, the states, the means and the levels. Empty runs are padding."""
    uniform_key, gamma_key = streams(key, 2)
    count, size = len(prior.reach), len(runs.mean)
    choice, kinds, centres, scatter, uniform = open_uniforms(
        uniform_key, (size,), (count,), (count,), (), (2, size)
    )
    score, factor = jax.vmap(states.weigh)(runs)
    state, _ = jax.vmap(draw)(score + jnp.log(factor), choice)
    member = (state[:, None] == jnp.arange(count)) & (runs.length > 0)[:, None]

    def totals(*values: Array) -> Array:
        return jnp.sum(jnp.where(member, jnp.stack(values)[..., None], 0), 1)

    ones = jnp.ones(size)
    precision = runs.precision / (1 + runs.precision * states.variance[state])
    number, ended, went_on, certainty, total = totals(
        ones, ones * ~runs.is_last, runs.length - ones, precision, precision * runs.mean
    )
    after = jnp.stack([prior.ends + ended, prior.goes_on + went_on])
    kind, _ = jax.vmap(draw)(prior.log_rate_prior + prior.log_evidence(ended, went_on).T, kinds)
    shapes = jnp.vstack([prior.concentration + number, after[:, kind, jnp.arange(count)]])
    shares, ends, goes_on = log_gamma(gamma_key, shapes)
    spread = prior.reach**2 / (1 + prior.reach**2 * certainty)
    centre = spread * total + jnp.sqrt(spread) * to_normal(centres)

    gap = runs.mean - centre[state]
    growth = 1 + runs.precision * prior.scatters[:, None] ** 2
    is_narrow = (prior.width[state] == 0) & (runs.length > 0)
    misfit = jnp.sum(runs.precision * gap**2 / growth + jnp.log(growth), 1, where=is_narrow)
    chosen, _ = draw(prior.log_scatter_prior - misfit / 2, scatter)
    variance = jnp.where(prior.width > 0, prior.width, prior.scatters[chosen]) ** 2

    kept = 1 / (1 + runs.precision * variance[state])
    normal = to_normal(uniform)
    lifted = jnp.minimum(_OF_SCATTER * prior.scatters[chosen] ** 2, _OF_WAVES * wave_variance)
    mean = runs.mean - kept * gap + jnp.sqrt(kept * variance[state]) * normal[0]
    share = lifted / variance[state]
    level = mean - share * (mean - centre[state]) + jnp.sqrt(lifted * (1 - share)) * normal[1]
    odds = jnp.where(prior.learns_ends, ends - goes_on, jnp.log(prior.ends[0] / prior.goes_on[0]))
    log_end, log_go_on = jax.nn.log_sigmoid(jnp.stack([odds, -odds]))
    return States(shares - logsumexp(shares), centre, variance, log_end, log_go_on), mean, level
