"""The function ``fit``."""

import warnings
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from numpyro_betagos.batching.jobs import Draws
from numpyro_betagos.batching.normal_chain import NormalProblem
from numpyro_betagos.checks import real_number, whole_number
from numpyro_betagos.fitting.data import Priors, scaled_priors
from numpyro_betagos.fitting.dated import ordered_series
from numpyro_betagos.fitting.recording import Arrays, checked_sampling, record_chains
from numpyro_betagos.fitting.rounding import checked_resolution
from numpyro_betagos.gibbs.label_prior import SHORT_MEMORY
from numpyro_betagos.gibbs.moves.cluster_pairs import SHORTEST
from numpyro_betagos.posterior import ConvergenceWarning, Fit
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.process.loop_forms import Sweep

_WIDEST_RATIO = 1e8


def fit(
    y: ArrayLike,
    prior: BetaGOS | GOS | None = None,
    *,
    num_warmup: int = 500,
    num_samples: int = 1000,
    num_chains: int = 4,
    seed: int = 0,
    base_loc: float | None = None,
    base_scale: float | None = None,
    noise_shape: float | None = None,
    noise_scale: float | None = None,
    weights: ArrayLike | None = None,
    df: float = inf,
    resolution: float | None = None,
    max_clusters: int | None = None,
    thinning: int | None = None,
    sweep: Sweep = "auto",
    progress_bar: bool = True,
) -> Fit:
    """Cluster an ordered series with the Normal model of the paper's section 5.1.

    The model is ``y[i] ~ Normal(mu[i], tau)``, where ``mu`` is a Beta-GOS sequence with the base
    ``Normal(base_loc, base_scale)``, and ``tau**2 ~ InverseGamma(noise_shape, noise_scale)``.

    Args:
        y: The series. NaN marks a missing value, whose level still gets a posterior. The index
            of a pandas Series carries through to the results. If it holds dates, the values are
            taken in their order, which is then that of the prior and of the results.
        prior: The prior of the pairing labels. By default ``BetaGOS.long_memory(len(y))``, which
            takes little notice of order; for runs of one level, try
            ``BetaGOS(0.1, 1.0, len(y), innovation=1 / len(y))``, and for runs whose levels come
            back, ``BetaGOS.long_memory(len(y), persistence=0.95)``.
        num_warmup: Iterations to discard from each chain.
        num_samples: Iterations of each chain after warm-up. An iteration is one sweep, or three
            for a series of up to 1,000 values, where they cost next to nothing.
        num_chains: Chains, each from a start of its own. They share the local cores or devices.
        seed: The same seed gives the same draws.
        base_loc: By default the mean of the data.
        base_scale: By default twice their standard deviation, or half the distance to the
            farthest value if that is more.
        noise_shape: By default 0.5, or 2 if ``noise_scale`` is given.
        noise_scale: By default ``noise_shape`` times the variance estimated from differences
            between neighbours. If neither is given, 1/400 of that, which leaves it to the data;
            for rounded values, no less than ``resolution**2 / 8``.
        weights: Relative precisions: observation ``i`` has noise ``tau / sqrt(weights[i])``.
        df: Degrees of freedom, for Student-t noise that tolerates outliers.
        resolution: The spacing to which the values were rounded, or 0 if they are exact. Each
            then stands for the interval that rounds to it. By default it is read off the data.
        max_clusters: The first cap on clusters. A chain that reaches it runs again with more.
        thinning: Keep every such draw. By default all, unless they would pass half a gibibyte.
            Means, standard deviations and change probabilities always use every draw.
        sweep: ``"serial"`` or ``"parallel"``; by default the latter on a GPU or TPU.
        progress_bar: Whether to show progress.

    Returns:
        The draws, with their summaries, plots and diagnostics.

    Warns:
        ConvergenceWarning: If the chains disagree.

    Example:
        >>> y = np.repeat([0.0, 3.0, 0.0], 20) + np.random.default_rng(0).normal(0, 0.2, 60)
        >>> result = fit(y, progress_bar=False)
        >>> result.partition().iloc[[0, 30, 59]].tolist()
        [0, 1, 0]
    """
    values, weight, index, name = ordered_series(y, weights)
    length = len(values)
    prior = _checked_prior(prior, length)
    spacing = checked_resolution(resolution, values)
    priors = scaled_priors(values, weight, base_loc, base_scale, noise_shape, noise_scale, spacing)
    df = real_number("df", df, finite=False)
    sampling = checked_sampling(num_warmup, num_samples, num_chains, seed, thinning, sweep, length)
    cap = None if max_clusters is None else whole_number("max_clusters", max_clusters, 1)
    problem, centre, unit, noise_unit = _standardised(values, weight, prior, priors, df, spacing)

    def unpack(draws: Draws) -> tuple[Arrays, Arrays]:
        mu = np.take_along_axis(draws.atoms.astype(float) * unit + centre, draws.cluster, axis=1)
        return {"mu": mu}, {**draws.traces, "tau": draws.traces["tau"].astype(float) * noise_unit}

    sweeps = 3 if length <= 1000 else 1
    samples, traces, moments, cap = record_chains(
        [problem] * sampling.num_chains,
        unpack,
        sampling,
        cap=cap,
        sweeps=sweeps,
        progress_bar=progress_bar,
    )
    samples["log_density"] = samples["log_density"].astype(float)
    result = Fit(
        samples,
        y=values,
        index=index,
        name=name,
        prior=prior,
        base_loc=priors.base_loc,
        base_scale=priors.base_scale,
        weights=None if weights is None else np.where(weight > 0, weight, 1),
        traces=traces,
        moments=moments,
        settings={
            **sampling.settings(),
            "noise_shape": priors.noise_shape,
            "noise_scale": priors.noise_scale,
            "max_clusters": min(cap, length),
            "sweeps": sweeps,
            "df": problem.df,
            "resolution": spacing,
        },
    )
    for text in result.problems():
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def _checked_prior(prior: BetaGOS | GOS | None, length: int) -> BetaGOS | GOS:
    if prior is None:
        return BetaGOS.long_memory(length)
    if type(prior) not in (BetaGOS, GOS):
        raise TypeError(
            f"prior must be a BetaGOS or a GOS, such as BetaGOS.long_memory(len(y)), not {prior!r}."
        )
    if prior.shape() != (length,):
        raise ValueError(
            f"The prior has shape {prior.shape()}, but y has {length} values. Build one prior "
            f"with length={length}."
        )
    return prior


def _standardised(
    y: np.ndarray,
    weight: np.ndarray,
    prior: BetaGOS | GOS,
    priors: Priors,
    df: float,
    resolution: float,
) -> tuple[NormalProblem, float, float, float]:
    """Restate the problem in units that float32 holds well.

    Returns:
        The problem, the origin and the unit of its levels, and the unit of its noise.
    """
    seen = weight > 0
    centre, typical_weight = float(np.median(y[seen])), weight[seen].mean()
    unit = float(y[seen].std()) if np.ptp(y[seen]) else priors.base_scale
    noise_unit = unit * typical_weight**0.5
    parameters = {name: np.asarray(getattr(prior, name)) for name in prior.arg_constraints}
    if not parameters["persistence"].any():
        del parameters["persistence"]
        # This brings in the move for pairs of clusters, which long memory need not wait for.
        forgets = np.exp(np.asarray(prior.mean_weights().log_stop)[-1]) > SHORT_MEMORY / 2
        if forgets and len(y) >= SHORTEST and not parameters["innovation"].any():
            del parameters["innovation"]
    problem = NormalProblem(
        np.where(seen, (y - centre) / unit, 0),
        weight / typical_weight,
        parameters,
        (priors.base_loc - centre) / unit,
        priors.base_scale / unit,
        priors.noise_shape,
        priors.noise_scale / noise_unit**2,
        None if df == inf else df,
        resolution / unit or None,
    )
    sizes = {
        "base_loc": 1 + abs(problem.base_loc),
        "base_scale": problem.base_scale,
        "noise_scale": (problem.noise_scale / problem.noise_shape) ** 0.5,
    }
    for name, size in sizes.items():
        if not 1 / _WIDEST_RATIO < size < _WIDEST_RATIO:
            raise ValueError(
                f"{name} is too far from the data, whose spread is {unit:g}, for the sampler's "
                f"precision. Give a value within a factor of {_WIDEST_RATIO:g} of their scale."
            )
    return problem, centre, unit, noise_unit
