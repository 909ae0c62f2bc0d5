"""The filter's state at the end of a fitted series: a particle for each of some posterior draws.

Unlike ``resume``, this pools the clusters of one regime, and is NumPy, so that no length of series
needs a program of its own.
"""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.posterior.intake import Intake
from numpyro_betagos.posterior.monitoring.changes import Stay
from numpyro_betagos.posterior.monitoring.clock import Clock
from numpyro_betagos.posterior.monitoring.monitor import Monitor, precisely
from numpyro_betagos.posterior.monitoring.state import MonitorState, Watch
from numpyro_betagos.posterior.monitoring.tracking import Outlook, Sensor, Tracked
from numpyro_betagos.posterior.monitoring.window import Coder, Window
from numpyro_betagos.posterior.summaries.coclustering import BLOCK_CELLS, evenly_spaced
from numpyro_betagos.posterior.summaries.matching import UNMATCHED, Matching

MOST_SLOTS, MOST_PARTICLES = 64, 100_000
_FEWEST_SLOTS, _SPARE_SLOTS = 8, 4
_MOST_DRAWS, _FEWEST_DRAWS = 64, 4


class MonitorOptions(NamedTuple):
    """The arguments of `monitor`."""

    window: int
    num_particles: int
    seed: int
    covariates: np.ndarray | None = None

    @classmethod
    def checked(
        cls, window: int, num_particles: int, seed: int, covariates: ArrayLike | None
    ) -> "MonitorOptions":
        window, seed = whole_number("window", window, 1), whole_number("seed", seed, 0)
        count = whole_number("num_particles", num_particles, 2)
        if count > MOST_PARTICLES or seed >= 2**31:
            raise ValueError(f"The limits are {MOST_PARTICLES:,} particles, and seeds of 31 bits.")
        return cls(window, count, seed, None if covariates is None else np.asarray(covariates))


class Past(NamedTuple):
    """Some draws of a fitted series: their numbers, their clusters, and those clusters' regimes.

    `digest` tells fits apart, whichever of their draws are taken.
    """

    draws: np.ndarray
    cluster: np.ndarray
    regime: np.ndarray
    numbers: list[int]
    digest: int

    @property
    def num_regimes(self) -> int:
        return len(self.numbers)

    @classmethod
    def of(cls, matching: Matching, num_particles: int) -> "Past":
        limit = np.clip(BLOCK_CELLS // matching.cluster.shape[1], _FEWEST_DRAWS, _MOST_DRAWS)
        kept = evenly_spaced(len(matching.draws), min(int(limit), num_particles))
        cluster = matching.cluster[matching.draws[kept]]
        regime = np.array(
            [matching.regime_of[k][ids] for k, ids in zip(kept, cluster, strict=True)]
        )
        digest = zlib.crc32(matching.cluster[matching.draws[-1]].astype(np.int64).tobytes())
        return cls(matching.draws[kept], cluster, regime, matching.numbers.tolist(), digest)


class FittedSeries(NamedTuple):
    """A fitted series, and some of its draws.

    Attributes:
        index: Its labels.
        window: Its rows.
        past: The draws.
        costs: Minus the log of each draw's weights, shape `(draws, n)`.
        pool: Given each row's slot in that shape, and their number, returns the slots' summaries.
    """

    index: pd.Index
    window: Window
    past: Past
    costs: np.ndarray
    pool: Callable[[np.ndarray, int], Summary]


def started(
    fitted: FittedSeries,
    intake: Intake,
    coder: Coder,
    sensor: Sensor,
    outlook: Outlook,
    options: MonitorOptions,
) -> Monitor:
    """Return the monitor at the end of a fitted series."""
    index, window, past, _, _ = fitted
    if options.covariates is not None and not intake.is_own:
        raise ValueError("Only a model of your own takes covariates here. Give them to update.")
    with precisely(intake.is_own):
        track = _first_track(fitted, options.num_particles)
    source = zlib.crc32(window.y.tobytes() + repr(intake).encode(), past.digest)
    settings = past.numbers, source, options.window, options.seed
    state = MonitorState(track, Clock.after(index, window.time), window.next_block(coder.memory))
    return Monitor(Watch(intake, coder, sensor, outlook, *settings), state)


def _first_track(fitted: FittedSeries, num_particles: int) -> Tracked:
    """Give a slot to each draw's last cluster, and then to its heaviest regimes."""
    _, _, past, costs, pool = fitted
    count, length = past.cluster.shape
    wanted = past.num_regimes + _SPARE_SLOTS
    slots = min(-(-wanted // _FEWEST_SLOTS) * _FEWEST_SLOTS, MOST_SLOTS)
    # The clusters of one regime are pooled, as a second one would compete for its later values.
    group = np.where(past.regime == UNMATCHED, past.num_regimes + past.cluster, past.regime)
    behind = np.cumsum(costs[:, ::-1], axis=1)[:, ::-1]
    own = np.exp(costs - behind) * -np.expm1(-costs)
    mass, tag = np.zeros((count, slots)), np.full((count, slots), UNMATCHED, np.int32)
    slot, log_open = np.empty_like(group), np.empty(count)
    for draw, ids in enumerate(group):
        masses = np.bincount(ids, own[draw], past.num_regimes)
        order = np.argsort(-masses[: past.num_regimes], kind="stable")
        kept = np.r_[ids[-1], order[(order != ids[-1]) & (masses[order] > 0)]][:slots]
        place = np.full(len(masses), slots)
        place[kept] = np.arange(len(kept))
        slot[draw], mass[draw, : len(kept)] = place[ids], masses[kept]
        tag[draw, : len(kept)] = np.where(kept < past.num_regimes, kept, UNMATCHED)
        with np.errstate(divide="ignore"):
            log_open[draw] = np.logaddexp(-behind[draw, 0], np.log(masses[place == slots].sum()))

    each = np.arange(num_particles) % count
    stay = Stay._make(part[each] for part in Stay.after(past.regime))
    with np.errstate(divide="ignore"):
        log_mass = np.log(mass[each])
    fields: dict[str, Any] = {
        "log_weight": -np.log(count * np.bincount(each)[each]),
        "log_mass": log_mass,
        "log_open": log_open[each],
        "known": Summary._make(np.asarray(part)[each] for part in pool(slot, slots)),
        "tag": tag[each],
        "slot": np.zeros(num_particles, np.int32),
        "run_length": stay.run.astype(np.int32),
        "forgotten": np.zeros(num_particles),
        "position": np.int32(length),
    }
    return Tracked._make([Particles(**fields), stay, np.zeros(num_particles, bool)])
