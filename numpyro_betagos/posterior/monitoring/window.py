"""The latest rows, and how a model turns them into the rows of its law."""

from typing import NamedTuple, Protocol

import numpy as np

from numpyro_betagos.filtering.rows import Row
from numpyro_betagos.posterior.monitoring.laws import Datum

BLOCK = 64
FARTHEST = 1e7  # shocks. Sums of squares could not tell farther values apart.


class Window(NamedTuple):
    """Consecutive rows in the user's units. `age` is each one's position in the series.

    A monitor keeps those that its model remembers, and then a block that it fills. Blocks start at
    fixed positions, so each row meets the same arithmetic however the values are batched.
    """

    y: np.ndarray
    size: np.ndarray
    covariates: np.ndarray
    time: np.ndarray
    age: np.ndarray

    @classmethod
    def in_steps(cls, y: np.ndarray, size: np.ndarray, num_covariates: int = 0) -> "Window":
        """Return a whole series of evenly spaced rows, whose covariates are not needed."""
        age = np.arange(len(y))
        return cls(y, size, np.zeros((len(y), num_covariates)), 1.0 * age, age)

    def constant_size(self) -> list[float] | None:
        """Return each column's size, or None if any varies among the values that were seen."""
        sizes = np.where(np.isnan(self.y), np.nan, self.size)
        least, most = np.fmin.reduce(sizes), np.fmax.reduce(sizes)
        return None if (least < most).any() else np.nan_to_num(most, nan=1).tolist()

    def next_block(self, memory: int) -> "Window":
        """Return the last `memory` rows, and a block of missing ones."""
        rows = np.arange(len(self.y) - memory, len(self.y) + BLOCK)
        inside = np.clip(rows, 0, len(self.y) - 1)
        window = Window._make(part[inside] for part in self)
        window.y[rows != inside] = np.nan
        return window._replace(age=self.age[0] + rows)


class Coder(Protocol):
    """The constants of a fitted model."""

    @property
    def memory(self) -> int:
        """The number of earlier rows that a row depends on."""

    def data(self, window: Window) -> Datum | Row:
        """Return the rows as the model's sensor takes them."""

    def level(self, atom: np.ndarray, window: Window) -> np.ndarray:
        """Return the `(rows, components)` levels of `(rows, columns, components)` atoms."""

    def instead(self, atom: np.ndarray, window: Window) -> np.ndarray:
        """Return the values that these atoms expect, which later rows see instead of a spike."""


class PlainCoder(NamedTuple):
    """Independent noise about levels from a Normal base. A row's size is its relative precision."""

    loc: np.ndarray
    scale: np.ndarray
    noise: np.ndarray

    @property
    def memory(self) -> int:
        return 0

    def data(self, window: Window) -> Datum:
        y = np.clip(np.nan_to_num(window.y - self.loc) / self.noise, -FARTHEST, FARTHEST)
        weight, zero = np.where(np.isnan(window.y), 0, window.size), np.zeros_like(y)
        x = (zero + self.scale / self.noise)[..., None]
        return Datum._make([x, y, weight, zero, zero - np.log(self.noise), None])

    def level(self, atom: np.ndarray, window: Window) -> np.ndarray:
        return self.loc + self.scale * atom[..., 0]

    def instead(self, atom: np.ndarray, window: Window) -> np.ndarray:
        return self.level(atom, window)
