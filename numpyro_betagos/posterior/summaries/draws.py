"""Summaries of draws of one sequence that do not depend on how clusters are numbered."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from numpyro_betagos.checks import whole_number
from numpyro_betagos.posterior.summaries import coclustering, regimes, tables
from numpyro_betagos.posterior.summaries.matching import Matching, match
from numpyro_betagos.posterior.summaries.partition import Loss, point_partition


class Summaries:
    """The tables of :class:`~numpyro_betagos.Posterior`, which documents the arguments."""

    _names: tables.Names = None
    _data_names: tables.Names = None

    def __init__(
        self,
        level: ArrayLike | None,
        cluster: ArrayLike,
        y: ArrayLike | None,
        index: Iterable[Hashable] | None,
    ) -> None:
        ids = np.asarray(cluster)
        if ids.ndim != 3 or not ids.size or ids.dtype.kind not in "iu" or ids.min() < 0:
            raise ValueError(
                "cluster must hold non-negative integers of shape (chain, draw, n), "
                f"not {ids.dtype} values of shape {ids.shape}."
            )
        atoms = np.empty((*ids.shape, 0)) if level is None else np.asarray(level)
        if atoms.shape[:3] != ids.shape:
            raise ValueError(f"The levels have shape {atoms.shape}, but the clusters {ids.shape}.")
        self._num_chains, self._num_draws, length = ids.shape
        if index is None:
            index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(length)
        self.index = index if isinstance(index, pd.Index) else pd.Index(index)
        self.y = None if y is None else np.array(y, dtype=float, ndmin=1)
        for name, values in (("index", self.index), ("y", self.y)):
            if values is not None and len(values) != length:
                raise ValueError(f"{name} has {len(values)} entries, but the sequence {length}.")
        self.name = str(y.name) if isinstance(y, pd.Series) and y.name is not None else "y"
        self._atom_shape = atoms.shape[3:]
        self._cluster = ids.reshape(-1, length)
        if ids.max() >= length:  # Tables with an entry for each id must stay small.
            self._cluster = np.array([np.unique_inverse(row)[1] for row in self._cluster])
        self._level = atoms.reshape(*self._cluster.shape, int(np.prod(self._atom_shape)))
        self._moments: Mapping[str, np.ndarray] | None = None
        self._partitions: dict[str, np.ndarray] = {}
        self._matchings: dict[str, Matching] = {}
        counts = [np.count_nonzero(np.bincount(row)) for row in self._cluster]
        self.traces: dict[str, np.ndarray] = {"num_clusters": np.reshape(counts, ids.shape[:2])}

    def partition(self, *, loss: Loss = "vi") -> pd.Series:
        """The point estimate of the partition: each observation's cluster.

        It minimises the posterior expected loss by a local search from several draws.

        Args:
            loss: `"vi"` for the variation of information, or `"binder"` for the number of pairs
                wrongly joined or parted, which tends to set doubtful observations apart.
        """
        return pd.Series(self._partition(loss), self.index, name="cluster", copy=True)

    def change_probability(self) -> pd.Series:
        """The probability that each observation is in another cluster than the one before.

        The first entry is NaN.
        """
        if self._moments is not None:
            change = np.concatenate([[np.nan], self._moments["change"]])
        else:
            change = 1 - coclustering.coclustering_at_lag(self._cluster, 1)
        return pd.Series(change, self.index, name="change")

    def coclustering(self, *, start: int | None = None, stop: int | None = None) -> pd.DataFrame:
        """The probability that two observations share a cluster, for up to 5,000 of them.

        Args:
            start: First position of the window, as in a slice.
            stop: Position after its last.
        """
        index = self.index[slice(start, stop)]
        if not 0 < len(index) <= coclustering.MAX_MATRIX_LENGTH:
            raise ValueError(
                f"The co-clustering matrix takes 1 to {coclustering.MAX_MATRIX_LENGTH:,} "
                f"observations, not {len(index):,}. Choose a window with start= and stop=, or "
                "use coclustering_band()."
            )
        matrix = coclustering.coclustering_matrix(self._cluster[:, start:stop])
        return pd.DataFrame(matrix, index, index, copy=False)

    def coclustering_band(self, *, max_lag: int = 20) -> pd.DataFrame:
        """The probability that observations `i - lag` and `i` share a cluster, at any length.

        Returns:
            A row for each `i` and a column for each lag from 1 to `max_lag`; NaN where `i < lag`.
        """
        lags = pd.RangeIndex(1, whole_number("max_lag", max_lag, 1) + 1, name="lag")
        band = [coclustering.coclustering_at_lag(self._cluster, lag) for lag in lags]
        return pd.DataFrame(np.transpose(band), self.index, lags, copy=False)

    def num_clusters_pmf(self) -> pd.Series:
        """The posterior probability of each number of clusters that was drawn."""
        values, counts = np.unique(self.traces["num_clusters"], return_counts=True)
        index = pd.Index(values, name="num_clusters")
        return pd.Series(counts / counts.sum(), index, name="probability")

    def table(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """One row for each observation.

        Args:
            prob: Mass of the central credible interval.
            loss: Loss of the point partition, as in :meth:`partition`.

        Returns:
            The data `y`, if known; the posterior mean `level`, its `sd` and its interval from
            `lower` to `upper`; the probability of a `change` from the row before; and the
            `cluster` and `segment` in the point partition. Vector atoms give `level_0`, and so on.
        """
        partition = self._partition(loss)
        columns = {
            **({} if self.y is None else tables.by_component({"y": self.y}, self._data_names)),
            **tables.by_component(
                tables.describe_levels(self._level, prob, self._moments), self._names
            ),
            "change": self.change_probability().to_numpy(),
            "cluster": partition,
            "segment": tables.segment_ids(partition),
        }
        return pd.DataFrame(columns, self.index)

    def segments(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """One row for each run of neighbours in one cluster of the point partition.

        Returns:
            The index labels `start` and `end`, both included; `size`; `cluster`; the posterior
            of the run's average level, as in :meth:`table`; and the probability of a `change`
            exactly at its start.
        """
        change = self.change_probability().to_numpy()
        return tables.segment_table(
            self._level, self._partition(loss), change, self.index, prob, self._names
        )

    def clusters(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """One row for each cluster of the point partition.

        Returns:
            The index labels of its first and last members, `start` and `end`; `size`; the number
            of `segments`; and the posterior of its members' average level, as in :meth:`table`.
        """
        return tables.cluster_table(
            self._level, self._partition(loss), self.index, prob, self._names
        )

    def regimes(self, *, prob: float = 0.9, loss: Loss = "vi") -> pd.DataFrame:
        """One row for each regime: a cluster of the point partition, matched in every draw.

        Returns:
            Its parameters, with the level as in :meth:`table`; its `share` of the observations;
            and the `mean_duration` of a stay, in observations; each with an interval. `matched`
            is the share of draws that have the regime, over which all but `share` are taken.
        """
        parameters = {"level": self._level, **self._regime_parameters()}
        return regimes.regime_table(self._matching(loss), parameters, prob, self._names)

    def transitions(self, *, loss: Loss = "vi") -> pd.DataFrame:
        """How often an observation in the row's regime is followed by one in the column's.

        Rows sum to one, and the diagonal is the chance to stay. Unmatched observations are passed
        over. The row of a regime that nothing follows is NaN.
        """
        return regimes.transition_table(self._matching(loss))

    def regime_probabilities(
        self, *, start: int | None = None, stop: int | None = None, loss: Loss = "vi"
    ) -> pd.DataFrame:
        """The probability that each observation is in each of :meth:`regimes`, or `"unmatched"`.

        Args:
            start: First position of the window, as in a slice.
            stop: Position after its last.
            loss: Loss of the point partition, as in :meth:`partition`.
        """
        return regimes.probability_table(self._matching(loss), self.index, slice(start, stop))

    def _regime(self, loss: Loss) -> np.ndarray:
        """The number of each observation's regime."""
        return self._partition(loss)

    def _regime_parameters(self) -> dict[str, np.ndarray]:
        """The `(draws, n, components)` parameters that a regime has besides its level."""
        return {}

    @property
    def _scaled_y(self) -> np.ndarray | None:
        """The data to draw beside the levels, if they can be put on one scale."""
        return self.y

    def _shown_data(self) -> tables.Columns:
        """The columns to draw along the sequence: the data, or else the levels or the clusters."""
        if (y := self.y if self._scaled_y is None else self._scaled_y) is not None:
            return tables.by_component({self.name: y}, self._data_names)
        levels = tables.by_component({"level": self._level.mean(axis=0)}, self._names)
        return levels or {"cluster": self._partition("vi")}

    def _matching(self, loss: Loss) -> Matching:
        if loss not in self._matchings:
            parameters = [self._level, *self._regime_parameters().values()]
            partition = self._partition(loss)
            numbers = self._regime(loss)[np.unique(partition, return_index=True)[1]]
            matching = match(self._cluster, partition, parameters)
            self._matchings[loss] = matching._replace(numbers=numbers)
        return self._matchings[loss]

    def _partition(self, loss: Loss) -> np.ndarray:
        if loss not in self._partitions:
            self._partitions[loss] = point_partition(self._cluster, loss)
        return self._partitions[loss]
