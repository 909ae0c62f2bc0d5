"""The posterior of one sequence, from any model."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from numpyro.infer import MCMC

from numpyro_betagos.checks import whole_number
from numpyro_betagos.posterior import diagnostics, mcmc_draws
from numpyro_betagos.posterior.prediction.forecast import Forecast, FuturePrior, Predictor
from numpyro_betagos.posterior.prediction.models import Model, ObservationLaw
from numpyro_betagos.posterior.prediction.next_labels import continue_index
from numpyro_betagos.posterior.summaries import report, tables
from numpyro_betagos.posterior.summaries.draws import Summaries
from numpyro_betagos.posterior.summaries.partition import Loss

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from numpyro_betagos.posterior.monitoring.monitor import Monitor
    from numpyro_betagos.posterior.monitoring.start import MonitorOptions

_MIN_HISTORY = 200


class Posterior(Summaries):
    """Posterior draws of one sequence, with summaries that no relabelling of clusters affects.

    :func:`~numpyro_betagos.fit` returns one, and :meth:`from_mcmc` makes one from your own model.

    Args:
        cluster: Cluster ids in any numbering, shape `(chain, draw, n)`.
        level: Each observation's atom, shape `(chain, draw, n, *atom shape)`.
        y: The data, for tables and plots.
        index: Labels of the observations. By default the index of `y`, or positions.

    Attributes:
        index: Labels of the observations.
        y: The data, or None.
        name: What the data are called in plots.
        traces: The `(chain, draw)` arrays by which convergence is judged.

    Example:
        >>> cluster = [[[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 1, 1]]]
        >>> posterior = Posterior(cluster, index=list("abcd"))
        >>> posterior.partition().to_dict()
        {'a': 0, 'b': 0, 'c': 1, 'd': 1}
        >>> posterior.change_probability().tolist()
        [nan, 0.25, 0.75, 0.0]
    """

    def __init__(
        self,
        cluster: ArrayLike,
        *,
        level: ArrayLike | None = None,
        y: ArrayLike | None = None,
        index: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(level, cluster, y, index)
        self._sampler_problems: list[str] = []
        self._pairing: np.ndarray | None = None
        self._model: Model | None = None

    @staticmethod
    def from_mcmc(
        mcmc: MCMC,
        name: str,
        *,
        y: ArrayLike | None = None,
        index: Iterable[Hashable] | None = None,
        sequence: int | tuple[int, ...] | None = None,
        length: int | None = None,
        model_args: tuple[Any, ...] | None = None,
        model_kwargs: Mapping[str, Any] | None = None,
        likelihood: ObservationLaw | None = None,
    ) -> "Posterior":
        """Read one process from a NumPyro `MCMC` that has run.

        Args:
            mcmc: The sampler.
            name: The name given to `sample_process`, or that of a bare site of pairing labels.
            y: This sequence's data, for tables and plots. Any padding is left out.
            index: Labels of its observations.
            sequence: Which sequence to read, if the process is in a plate.
            length: Its length without padding. By default it is the one given to `sample_process`.
            model_args: The arguments given to `mcmc.run` after the key. Prediction needs them, to
                find the prior and the base at each draw.
            model_kwargs: The keyword arguments given to the model.
            likelihood: `likelihood(atom, sites)` returns the distribution of one new observation,
                given its atom and a draw of the model's sites. Without it, forecasts hold only
                levels, and there is no predictive density.
        """
        run = mcmc_draws.read_run(mcmc)
        draws, model = mcmc_draws.read_process(run, name, sequence), None
        if model_args is not None or model_kwargs is not None:
            from numpyro_betagos.posterior.prediction.replay import ReplayedModel

            if not isinstance(model_args, tuple | None):
                raise TypeError("model_args must be a tuple, such as (y,).")
            bound = partial(mcmc.sampler.model, *model_args or (), **model_kwargs or {})
            model = ReplayedModel(bound, run.sites, name, draws.sequence, likelihood)
            if length not in (None, model.length):
                raise ValueError(f"length is {length}, but in the model it is {model.length}.")
            length = model.length
        elif likelihood is not None:
            raise ValueError(
                "likelihood= needs model_args=, the arguments of mcmc.run after the key."
            )
        if (length := draws.length if length is None else length) is not None:
            padded, draws = draws.cluster.shape[2], draws.until(length)
            if index is not None and not isinstance(index, pd.Index):
                index = pd.Index(index)
            y, index = (_unpadded(values, padded, length) for values in (y, index))
        posterior = Posterior(draws.cluster, level=draws.level, y=y, index=index)
        posterior.traces |= mcmc_draws.scalar_traces(run, name)
        posterior._sampler_problems = mcmc_draws.sampler_problems(draws, run.statistics)
        posterior._pairing, posterior._model = draws.pairing, model
        return posterior

    def problems(self) -> list[str]:
        """Reasons to distrust the draws, such as chains that disagree. Empty if none is seen."""
        level = self._level.reshape(self._num_chains, self._num_draws, *self._level.shape[1:])
        found = diagnostics.trace_problems(self.traces) or diagnostics.level_problems(level)
        return [*self._sampler_problems, *found]

    def summary(self, *, prob: float = 0.9) -> str:
        """A page of text: scalar parameters with diagnostics, clusters, and any problems."""
        return report.summarise(self, self.problems(), prob)

    def __repr__(self) -> str:
        return self.summary()

    def forecast(
        self,
        steps: int = 1,
        *,
        num_paths: int = 2_000,
        future: FuturePrior | None = None,
        covariates: ArrayLike | None = None,
        index: Iterable[Hashable] | None = None,
        seed: int = 0,
    ) -> Forecast:
        """Draw continuations of the sequence.

        Args:
            steps: How many new observations.
            num_paths: How many continuations.
            future: The prior of the new positions, with length `steps` or `n + steps`, or a
                function from a draw of the model's sites to it. Constant, long-memory and
                Dirichlet-process priors continue by themselves.
            covariates: A row for each step, for the third argument of a model's `likelihood`.
            index: Labels of the new positions. Dates and evenly spaced numbers go on by themselves.
            seed: Seed of the draws.
        """
        steps, num_paths = whole_number("steps", steps, 1), whole_number("num_paths", num_paths, 1)
        ahead = continue_index(self.index, steps) if index is None else pd.Index(index)
        if len(ahead) != steps:
            raise ValueError(f"index has {len(ahead)} labels, but there are {steps} steps.")
        paths = self._predictor(future, covariates).paths(
            np.random.default_rng(seed), steps, num_paths
        )
        history = self._history(slice(-max(_MIN_HISTORY, 3 * steps), None))
        return Forecast(ahead, *paths, history, self._names, self._data_names)

    def predictive_density(
        self,
        values: ArrayLike,
        *,
        step: int = 1,
        log: bool = False,
        future: FuturePrior | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """The density of each of `values` as the observation `step` places after the last.

        Args:
            values: Candidate observations. The axes of one observation come last.
            step: How far ahead. It matters only under innovation or persistence.
            log: Whether to return the logarithm, which stays accurate far into the tails.
            future: As in :meth:`forecast`, for `step` new positions.
            covariates: Those of the new observation, as one row of :meth:`forecast`'s.
        """
        predictor, points = self._predictor(future, covariates), np.asarray(values, dtype=float)
        if not np.isfinite(points).all():
            raise ValueError("values must be finite numbers.")
        shape = predictor.observation_shape()
        batch = points.shape[: points.ndim - len(shape)]
        if points.shape != (*batch, *shape):
            raise ValueError(f"One observation has shape {shape}, but values {points.shape}.")
        flat, rng = points.reshape(-1, *shape), np.random.default_rng(0)
        result = predictor.log_density(rng, flat, whole_number("step", step, 1)).reshape(batch)
        return result if log else np.exp(result)

    def monitor(
        self,
        *,
        window: int = 20,
        num_particles: int = 128,
        seed: int = 0,
        covariates: ArrayLike | None = None,
    ) -> "Monitor":
        """Start a :class:`~numpyro_betagos.Monitor`, which follows the series from its end.

        Your own model must be conjugate, and read with `model_args=` and `likelihood=`.

        Args:
            window: A change counts as recent while it lies among this many of the latest values.
            num_particles: Those of the filter. More are steadier, and slower.
            seed: The same seed gives the same results.
            covariates: If your own `likelihood` takes them, any one row, to show their shape.
        """
        from numpyro_betagos.posterior.monitoring.start import MonitorOptions

        return self._monitor(MonitorOptions.checked(window, num_particles, seed, covariates))

    def plot(self, kind: str = "level", *, prob: float = 0.9, loss: Loss = "vi") -> "Figure":
        """Draw a summary, and return the Matplotlib figure.

        Args:
            kind: `"level"` (data by cluster, posterior level and band, changes), `"changes"`,
                `"segments"`, `"clusters"`, `"regimes"`, `"coclustering"`, `"num_clusters"`,
                `"predictive"` (the density of the next observation) or `"trace"`.
            prob: Mass of the credible intervals.
            loss: Loss of the point partition, as in :meth:`partition`.
        """
        from numpyro_betagos.posterior.plots.prediction import plot_predictive
        from numpyro_betagos.posterior.plots.summaries import PLOTS

        if kind == "predictive":
            return plot_predictive(self.forecast().y, self.predictive_density, self.y, self.name)
        if kind not in PLOTS:
            raise ValueError(f"kind must be one of {', '.join(PLOTS)}, predictive; not {kind!r}.")
        return PLOTS[kind](self, prob, loss)

    def _monitor(self, options: "MonitorOptions") -> "Monitor":
        from numpyro_betagos.posterior.monitoring.from_model import monitor_of_model

        return monitor_of_model(self._model, self.index, self.name, self._matching("vi"), options)

    def _history(self, recent: slice) -> pd.DataFrame:
        history = {"level": self._level[:, recent].mean(axis=0, dtype=float)}
        if (y := self._scaled_y) is not None:
            history["y"] = y[recent]
        return pd.DataFrame(tables.by_component(history, self._names), self.index[recent])

    def _predictor(self, future: FuturePrior | None, covariates: ArrayLike | None) -> Predictor:
        if self._model is None or self._pairing is None:
            raise ValueError(
                "Prediction needs the model of a sample_process site. Use Posterior.from_mcmc "
                "with model_args=, the arguments that mcmc.run was given after the key."
            )
        level = self._level.reshape(*self._cluster.shape, *self._atom_shape)
        pairing = self._pairing.reshape(self._cluster.shape)
        covariates = None if covariates is None else np.asarray(covariates)
        return Predictor(self._model, pairing, self._cluster, level, future, covariates)


def _unpadded(values: Any, padded: int, length: int) -> Any:
    """Cut data or labels that still have their padding."""
    has_padding = np.shape(values)[:1] == (padded,)
    return getattr(values, "iloc", values)[:length] if has_padding else values
