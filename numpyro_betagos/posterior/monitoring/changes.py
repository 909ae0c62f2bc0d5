"""How long ago the regime changed, if brief excursions do not count.

A value in another regime is a change at once. The change is withdrawn if the series is back in
its settled regime within `BRIEF` values, so that a spike raises no lasting alarm.
"""

from typing import NamedTuple

import numpy as np

BRIEF = 2
_LOOK_BACK = 64


class Stay(NamedTuple):
    """Each particle's latest regimes, in NumPy or in JAX.

    Attributes:
        present: The regime of the latest value.
        run: How many of the latest values have it.
        settled: The last regime that was more than an excursion.
        since: How many values there have been since that began.
        away: How many of the latest values lie outside it.
    """

    present: np.ndarray
    run: np.ndarray
    settled: np.ndarray
    since: np.ndarray
    away: np.ndarray

    @classmethod
    def after(cls, regimes: np.ndarray) -> "Stay":
        """Return the stays at the end of `(particles, n)` regimes."""
        early, late = np.split(regimes, [max(regimes.shape[1] - _LOOK_BACK, 1)], axis=1)
        last = early[:, -1]
        run = np.cumprod(early[:, ::-1] == last[:, None], axis=1).sum(1)
        stay = cls(last, run, last, run, np.zeros_like(run))
        for regime in late.T:
            stay = stay.then(regime)
        return cls._make(part.astype(np.int64) for part in stay)

    def then(self, regime: np.ndarray) -> "Stay":
        """Return the stays after one more value."""
        where = regime.__array_namespace__().where
        run = where(regime == self.present, self.run, 0) + 1
        away = where(regime == self.settled, 0, self.away + 1)
        moves = away > BRIEF
        settled, since = where(moves, regime, self.settled), where(moves, run, self.since + 1)
        return Stay(regime, run, settled, since, where(moves, 0, away))

    @property
    def length(self) -> np.ndarray:
        """The number of values since the last change, the first of them included."""
        return self.run.__array_namespace__().where(self.away > 0, self.run, self.since)
