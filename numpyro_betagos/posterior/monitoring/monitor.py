"""The monitor that users hold."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.posterior.intake import Cells
from numpyro_betagos.posterior.monitoring import storage
from numpyro_betagos.posterior.monitoring.state import MonitorState, Watch, taken
from numpyro_betagos.posterior.summaries.report import count_of
from numpyro_betagos.process.loop_forms import for_device


class Monitor:
    """Follows a series beyond its fit, in constant time and memory for each value.

    :meth:`Posterior.monitor` makes one, also for a `Segmentation` or a `Fit`, and :meth:`load`
    reads one. Its constructor is internal.
    """

    def __init__(self, watch: Watch, state: MonitorState) -> None:
        with precisely(watch.intake.is_own):
            sensor, outlook, track = jax.device_put((watch.sensor, watch.outlook, state.track))
        self._watch = watch._replace(sensor=sensor, outlook=outlook)
        self._state = state._replace(track=track)

    @property
    def position(self) -> int:
        """The number of rows so far, the fitted and the missing ones included."""
        return self._state.position

    @property
    def window(self) -> int:
        """A change counts as recent while it lies among this many of the latest values."""
        return self._watch.recent

    @window.setter
    def window(self, values: int) -> None:
        self._watch = self._watch._replace(recent=whole_number("window", values, 1))

    def update(
        self,
        values: Cells,
        *,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        covariates: Cells | None = None,
    ) -> pd.DataFrame:
        """Take in one value or many. How they are batched makes no difference.

        Args:
            values: A value or a sequence; with several columns, a row or a table. NaN and None are
                missing. Dates in a pandas index give the rows' times, and must move on.
            exposure: That of new counts. It is needed if it varied in the fit.
            trials: Likewise, those of new successes.
            weights: Likewise, the relative precisions of new values after `fit`.
            covariates: Those of the new rows, if the fit has any.

        Returns:
            A row for each value, from it and those before it: its `log_predictive` density, which
            is NaN if it is missing; the `change_probability` within the last :attr:`window`
            values; the present `level`; the likeliest known `regime`, or -1 if a new one is ten
            times as likely, with its `regime_probability`; the `new_probability`; and the median
            `run_length`, which counts the values since the last change.

        Raises:
            ValueError: If any value is bad. None of them is then taken in.
        """
        sizes = {"exposure": exposure, "trials": trials, "weights": weights}
        new = self._watch.intake.checked(values, sizes, covariates)
        with precisely(self._watch.intake.is_own):
            state, columns = taken(self._watch, self._state, new)
        positions = pd.RangeIndex(self.position, state.position, name="position")
        table = pd.DataFrame(columns, positions if new.labels is None else new.labels)
        self._state = state
        return table

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the monitor for :meth:`load`, as a versioned `.npz` archive without pickle."""
        storage.write_monitor(self._watch, self._state, path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, like: "Monitor | None" = None) -> "Monitor":
        """Read a monitor written by :meth:`save`. It goes on as if it had never stopped.

        Args:
            path: The file.
            like: Any monitor of the same fit. A file holds no code, so that of your own model
                needs one. The file of another fit is then refused.
        """
        return cls(*storage.read_monitor(path, None if like is None else like._watch))

    def __repr__(self) -> str:
        known, rows = count_of(len(self._watch.regimes), "known regime"), self.position
        return f"Monitor of {self._watch.intake.name!r} after {count_of(rows, 'row')}, with {known}"


@contextmanager
def precisely(is_own: bool = False) -> Iterator[None]:
    """Use float64, as the built-in laws need. A user's model keeps the precision that it ran in."""
    with nullcontext() if is_own else jax.enable_x64(True), for_device():
        yield
