"""A monitor as plain data, and the function that takes it through new rows."""

from typing import NamedTuple

import jax
import numpy as np

from numpyro_betagos.posterior.intake import Arrivals, Intake
from numpyro_betagos.posterior.monitoring.changes import BRIEF
from numpyro_betagos.posterior.monitoring.clock import Clock
from numpyro_betagos.posterior.monitoring.tracking import (
    Outlook,
    Sensor,
    Sighting,
    Tracked,
    advance,
)
from numpyro_betagos.posterior.monitoring.window import BLOCK, Coder, Window
from numpyro_betagos.posterior.summaries.matching import UNMATCHED
from numpyro_betagos.posterior.summaries.tables import Columns, by_component

MOST_ROWS = 2**31 - 1  # The filter counts them in 32 bits.
# Data never rule out a new regime that is just like a known one, so calling one new takes odds.
_NEW_ODDS = 10.0


class Watch(NamedTuple):
    """What no value changes.

    `regimes` are the numbers of the known ones, and `source` is a digest of the fit. A change is
    recent if it lies among the last `recent` values.
    """

    intake: Intake
    coder: Coder
    sensor: Sensor
    outlook: Outlook
    regimes: list[int]
    source: int
    recent: int
    seed: int


class MonitorState(NamedTuple):
    """What each value changes.

    Attributes:
        track: The particles.
        clock: The time.
        window: The remembered rows, and the present block.
        filled: How many rows of that block have arrived.
        spikes: How many values on end have been taken for spikes.
    """

    track: Tracked
    clock: Clock
    window: Window
    filled: int = 0
    spikes: int = 0

    @property
    def position(self) -> int:
        return int(self.window.age[-BLOCK]) + self.filled


def taken(watch: Watch, state: MonitorState, new: Arrivals) -> tuple[MonitorState, Columns]:
    """Return the state after some rows, and a report on each. `state` itself is not changed."""
    count, memory = len(new.y), watch.coder.memory
    if state.position + count > MOST_ROWS:
        raise ValueError(f"A monitor follows up to {MOST_ROWS:,} rows. Fit the recent ones again.")
    clock, time = state.clock.through(new.labels, count) if count else (state.clock, np.zeros(0))
    state, done = state._replace(clock=clock), 0
    reports: list[Columns] = []
    while done < count or not reports:
        start, size = state.filled, min(BLOCK - state.filled, count - done)
        window = Window._make(part.copy() for part in state.window)
        for part, given in zip(window, (*new[:3], time), strict=False):
            part[memory + start :][:size] = given[done : done + size]
        state, report = _within_block(watch, state._replace(window=window), start + size)
        reports.append(report)
        done += state.filled - start
        if state.filled == BLOCK:
            state = state._replace(window=state.window.next_block(memory), filled=0)
    return state, {name: np.concatenate([part[name] for part in reports]) for name in reports[0]}


def _within_block(watch: Watch, state: MonitorState, stop: int) -> tuple[MonitorState, Columns]:
    """Go on to `stop`, or past the first spike if later rows would depend on it."""
    coder, window, start = watch.coder, state.window, state.filled
    rows = jax.tree.map(lambda part: part[-BLOCK:], coder.data(window))
    is_seen = ~np.isnan(window.y[-BLOCK:]).all(1)
    given = watch.seed, state.track, watch.sensor, watch.outlook, rows, is_seen, start, stop
    end, track, seen = advance(*given, stops_at_spikes=coder.memory > 0)
    seen, stop = Sighting._make(map(np.asarray, seen)), int(end)
    atoms = np.concatenate([np.zeros((coder.memory, *seen.atom.shape[1:])), seen.atom])
    level = coder.level(atoms, window)[-BLOCK:][start:stop]

    spikes = state.spikes
    for row in start + np.flatnonzero(is_seen[start:stop]):
        if not np.isfinite(seen.log_predictive[row]):
            raise ValueError(f"The model gives the value {window.y[row - BLOCK]} no chance at all.")
        spikes = spikes + 1 if seen.is_spike[row] else 0
        if coder.memory and 0 < spikes <= BRIEF:
            window.y[row - BLOCK] = coder.instead(atoms, window)[row - BLOCK]
    report = _report(watch, Sighting._make(part[start:stop] for part in seen), level)
    return state._replace(track=track, filled=stop, spikes=spikes), report


def _report(watch: Watch, seen: Sighting, level: np.ndarray) -> Columns:
    weight, regime, run_length = map(np.asarray, (seen.weight, seen.regime, seen.run_length))
    rows, weight = np.arange(len(weight)), weight / weight.sum(1, keepdims=True)
    regime = np.where(regime < len(watch.regimes), regime, UNMATCHED)
    chances = np.zeros((len(rows), len(watch.regimes) + 1))
    np.add.at(chances, (rows[:, None], regime), weight)
    best = (chances / np.append(np.ones(len(watch.regimes)), _NEW_ODDS)).argmax(1)
    order = np.argsort(run_length, axis=1, kind="stable")
    middle = (np.take_along_axis(weight, order, 1).cumsum(1) < 0.5).sum(1)
    is_recent = (run_length <= watch.recent) & (run_length < np.asarray(seen.position)[:, None])
    return {
        "log_predictive": np.asarray(seen.log_predictive),
        "change_probability": np.minimum((weight * is_recent).sum(1), 1),
        **by_component({"level": level}, watch.intake.components),
        "regime": np.append(watch.regimes, UNMATCHED)[best],
        "regime_probability": np.minimum(chances[rows, best], 1),
        "new_probability": np.minimum(chances[:, UNMATCHED], 1),
        "run_length": run_length[rows, order[rows, middle]],
    }
