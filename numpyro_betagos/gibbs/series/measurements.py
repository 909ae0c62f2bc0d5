"""Measurements about lines, with noise that is correlated and now and then wide.

An observation's residual from its own line is ``correlation`` times that of the previous value from
the same line, plus a shock. So it depends on one atom only, and is a weighted observation of that
line at a later time. Each row has a *mode*: how many times its shock is widened, or else
that its noise restarts from the stationary law. Each further widening has the same chance, so the
tails follow a power law. A change with a restart is a jump; without one, the series moves to its
new line as slowly as the noise fades.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.interface import Summary, log_predictive, pool
from numpyro_betagos.gibbs.families.lines import Line, Lines, Sums
from numpyro_betagos.gibbs.loops.choice import draw
from numpyro_betagos.gibbs.moves.slice_sampling import UNIFORMS_PER_COORDINATE, slice_step
from numpyro_betagos.process.variates import open_uniform, streams
from numpyro_betagos.process.weights import sample_beta

WIDENING, WIDEST = 3.0, 3
RESTART = WIDEST + 1
WIDE_PRIOR = 1.0, 20.0  # the Beta law of the chance of widening
RESTART_AT_CHANGE = 0.5
HIGHEST_CORRELATION = 0.995
OWN_SHAPE = 1.5  # of the Gamma law of the segments' precisions
NOISE_DOUBT = 2.0  # the prior sd of the log noise
LEAST_SLOPE_SCALE = 3.0  # sd over the whole length, about the slope of a series that is one line


class SeriesNoise(NamedTuple):
    """What is learned of each column, and the share of rows with a wide shock."""

    correlation: Array
    scale: Array
    slope_scale: Array
    wide_share: Array


class Rows(NamedTuple):
    """Each value, the observed one before it, and the steps between them, shape ``(n, columns)``.

    The gap is zero for the first value that is seen. Lines run in ``time``, which need not be
    evenly spaced, and ``elapsed`` is the time since the previous value.
    """

    y: Array
    previous: Array
    gap: Array
    seen: Array
    time: Array
    elapsed: Array


class SeriesParts(NamedTuple):
    """Which parts the model has. They are values, so that one program serves every choice."""

    slopes: Array
    own_spread: Array
    learns_correlation: Array
    wide_shocks: Array


class Measurements(NamedTuple):
    """Standardised columns, and their prior.

    Attributes:
        rows: The data.
        structure: The parts of the model.
        span: The time that the series takes.
        rounding: The variance of each column's rounding, which counts as misfit.
        rough_noise: The prior median of each column's noise.
        stray_restart: The chance of a restart within a run.
    """

    rows: Rows
    structure: SeriesParts
    span: Array
    rounding: Array
    rough_noise: Array
    stray_restart: Array

    def family(self, noise: SeriesNoise) -> Columns:
        return Columns(self._lines(noise.slope_scale))

    def summary(self, noise: SeriesNoise, mode: Array) -> tuple[Summary, Array]:
        y, previous, _, seen, time, elapsed = self.rows
        carried, variance = self._shock(noise.correlation, mode)
        precision, fresh = seen / (variance * noise.scale**2), 1 - carried
        half_square = precision * self.rounding * (1 + carried**2) / 2
        data = Lines.summarise(
            time + elapsed * carried / fresh,
            y + (y - previous) * carried / fresh,
            precision * fresh**2,
            half_square,
        )
        log_fit = jnp.sum(jnp.log(precision) / 2 - half_square, 1, where=seen)
        return Summary(*map(joined, data)), log_fit

    def log_mode_prior(self, noise: SeriesNoise) -> Array:
        restart, wide = jnp.array([RESTART_AT_CHANGE, self.stray_restart]), noise.wide_share
        widths = [wide**times * (1 - wide) for times in range(WIDEST)] + [wide**WIDEST]
        return jnp.log(jnp.stack([*((1 - restart) * chance for chance in widths), restart], 1))

    def redraw(
        self,
        key: Array,
        noise: SeriesNoise,
        stays: Array,
        cluster: Array,
        atoms: Array,
        real: Array,
    ) -> tuple[SeriesNoise, Array]:
        mode_key, correlation_key, share_key, scales_key = streams(key, 4)
        line = Line.of(self.family(noise).split(atoms)[cluster])
        y, previous, _, seen, time, elapsed = self.rows
        residual, before = y - line.at(time), previous - line.at(time - elapsed)
        precision = line.precision / noise.scale**2

        def log_fit(correlation: Array, mode: Array) -> Array:
            carried, variance = self._shock(correlation, mode)
            square = (residual - carried * before) ** 2 + self.rounding * (1 + carried**2)
            return jnp.where(seen, jnp.log(variance) + precision * square / variance, 0) / -2

        fits = [log_fit(noise.correlation, jnp.full_like(cluster, m)) for m in range(RESTART + 1)]
        log_weight = jnp.stack(fits, 1).sum(2) + self.log_mode_prior(noise)[stays.astype(int)]
        mode = jax.vmap(draw)(log_weight, open_uniform(mode_key, cluster.shape))[0]

        # The angle is uniform, which is Jeffreys' prior.
        now, highest = log_fit(noise.correlation, mode), np.arcsin(HIGHEST_CORRELATION).item()

        def at_angle(angle: Array) -> Array:
            change = jnp.sum(log_fit(jnp.sin(angle[:, 0]), mode) - now, 0)
            return jnp.where((angle[:, 0] >= 0) & (angle[:, 0] <= highest), change, -jnp.inf)

        learns = jnp.broadcast_to(self.structure.learns_correlation, noise.scale.shape)
        angle = jnp.arcsin(noise.correlation)[:, None]
        uniform = open_uniform(correlation_key, (UNIFORMS_PER_COORDINATE, *angle.shape))
        angle = slice_step(uniform, at_angle, angle, 0 * noise.scale, jnp.ones(()), learns)

        widened, stopped = jnp.sum(mode, where=real & (mode < RESTART)), real & (mode < WIDEST)
        counts = WIDE_PRIOR[0] + widened, WIDE_PRIOR[1] + stopped.sum()
        noise = noise._replace(
            correlation=jnp.where(learns, jnp.sin(angle[:, 0]), noise.correlation),
            wide_share=self.structure.wide_shocks * jnp.exp(sample_beta(share_key, *counts)[0]),
        )
        pooled = pool(self.family(noise), self.summary(noise, mode)[0], cluster, len(atoms))
        return self._redraw_scales(scales_key, noise, pooled), mode

    def log_room(self, noise: SeriesNoise, pooled: Summary) -> Array:
        """Laplace's method, for the scales. The rest have about as much room in any structure."""
        half_count = Sums.of(self.family(noise).split(pooled.sums)).half_count
        segments = jnp.sum(half_count > 0, 0)
        own = OWN_SHAPE * half_count / (OWN_SHAPE + half_count)
        noise_curvature = 4 * jnp.where(self.structure.own_spread, own, half_count).sum(0)
        log_noise = _log_noise_prior(jnp.log(noise.scale / self.rough_noise))
        log_noise -= jnp.log1p(NOISE_DOUBT**2 * noise_curvature) / 2
        log_slope = -jnp.log(noise.slope_scale / LEAST_SLOPE_SCALE)
        log_slope += jnp.minimum(jnp.log(jnp.pi / jnp.maximum(segments, 1)) / 2, 0)
        return jnp.sum(log_noise + self.structure.slopes * log_slope)

    def _redraw_scales(self, key: Array, noise: SeriesNoise, pooled: Summary) -> SeriesNoise:
        """Draw the log growth of the noise, and the log slope scale above its least."""
        origin, sums = map(self.family(noise).split, pooled)
        own, precision = Sums.of(sums), Line.of(origin).precision
        is_count = np.array(Sums._fields) == "half_count"

        def log_density(position: Array) -> Array:
            growth, steepness = position.T
            factor = jnp.where(is_count, 1, jnp.exp(-2 * growth)[:, None])
            data = Summary(origin, sums * factor)
            lines = self._lines(LEAST_SLOPE_SCALE * jnp.exp(steepness))
            fit = log_predictive(lines, data.emptied(), data)
            fit -= 2 * growth * own.half_count + precision * own.half_rr * jnp.expm1(-2 * growth)
            log_prior = _log_noise_prior(growth + jnp.log(noise.scale / self.rough_noise))
            return fit.sum(0) + log_prior - jnp.where(steepness >= 0, steepness, jnp.inf)

        steepness = jnp.maximum(jnp.log(noise.slope_scale / LEAST_SLOPE_SCALE), 0)
        start = jnp.stack([0 * steepness, steepness], 1)
        uniform = open_uniform(key, (UNIFORMS_PER_COORDINATE, *start.shape))
        width, every = jnp.array([1.0, 2.0]), jnp.ones(len(start), bool)
        drawn = jnp.exp(slice_step(uniform, log_density, start, log_density(start), width, every))
        return noise._replace(
            scale=noise.scale * drawn[:, 0], slope_scale=LEAST_SLOPE_SCALE * drawn[:, 1]
        )

    def _shock(self, correlation: Array, mode: Array) -> tuple[Array, Array]:
        """Return the share of the last residual that is carried on, and the relative variance."""
        gap, mode = self.rows.gap, mode[:, None]
        carried = jnp.where((gap > 0) & (mode != RESTART), jnp.exp(gap * jnp.log(correlation)), 0)
        variance = (1 - carried**2) / (1 - correlation**2)
        growth = jnp.array([WIDENING ** (2 * times) for times in range(RESTART)] + [1])
        return carried, variance * growth[mode]

    def _lines(self, slope_scale: Array) -> Lines:
        flags = [jnp.broadcast_to(flag, slope_scale.shape) for flag in self.structure[:2]]
        return Lines(
            level_scale(self.structure.slopes * slope_scale) ** -2,
            (self.span / slope_scale) ** 2,
            jnp.full_like(slope_scale, OWN_SHAPE),
            *flags,
        )


def level_scale(slope_scale: Any) -> Any:
    """Return the prior sd of a line's level in the middle of the series, far from its own data."""
    return 2 + 0.3 * slope_scale


def _log_noise_prior(log_ratio: Array) -> Array:
    return -((log_ratio / NOISE_DOUBT) ** 2) / 2
