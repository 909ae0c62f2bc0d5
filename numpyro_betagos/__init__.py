"""The Beta-GOS process for NumPyro: Bayesian nonparametric clustering of ordered data.

The names below are the public interface, with those of :mod:`numpyro_betagos.copynumber`.
They load on first use, so that the command line starts without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpyro_betagos.fitting.normal import fit as fit
    from numpyro_betagos.inference.kernel import BetaGOSGibbs as BetaGOSGibbs
    from numpyro_betagos.inference.kernel import SlowPathWarning as SlowPathWarning
    from numpyro_betagos.inference.sites import sample_process as sample_process
    from numpyro_betagos.posterior import ConvergenceWarning as ConvergenceWarning
    from numpyro_betagos.posterior import Fit as Fit
    from numpyro_betagos.posterior import Forecast as Forecast
    from numpyro_betagos.posterior import Posterior as Posterior
    from numpyro_betagos.posterior import to_arviz as to_arviz
    from numpyro_betagos.priors.calibration import calibrate as calibrate
    from numpyro_betagos.priors.estimation import empirical_bayes as empirical_bayes
    from numpyro_betagos.priors.plot import plot_prior as plot_prior
    from numpyro_betagos.process.bases import NormalInverseGamma as NormalInverseGamma
    from numpyro_betagos.process.distributions import GOS as GOS
    from numpyro_betagos.process.distributions import BetaGOS as BetaGOS
    from numpyro_betagos.process.labels import cluster_ids as cluster_ids
    from numpyro_betagos.process.labels import labels_from_clusters as labels_from_clusters
    from numpyro_betagos.process.theory.law import num_clusters_pgf as num_clusters_pgf
    from numpyro_betagos.process.theory.law import num_clusters_pmf as num_clusters_pmf
    from numpyro_betagos.process.theory.limits import num_clusters_limit as num_clusters_limit
    from numpyro_betagos.process.theory.memory import (
        expected_pairing_weights as expected_pairing_weights,
    )
    from numpyro_betagos.process.theory.memory import expected_run_length as expected_run_length
    from numpyro_betagos.process.theory.moments import expected_clusters as expected_clusters
    from numpyro_betagos.process.theory.moments import num_clusters_moment as num_clusters_moment
    from numpyro_betagos.process.theory.moments import (
        num_clusters_variance as num_clusters_variance,
    )
    from numpyro_betagos.segmenting.api import segment as segment
    from numpyro_betagos.segmenting.result import Segmentation as Segmentation

__version__ = "0.1.0"

_MODULES = {
    "segment": "segmenting.api",
    "Segmentation": "segmenting.result",
    "fit": "fitting.normal",
    "BetaGOSGibbs": "inference.kernel",
    "SlowPathWarning": "inference.kernel",
    "sample_process": "inference.sites",
    "NormalInverseGamma": "process.bases",
    "ConvergenceWarning": "posterior",
    "Fit": "posterior",
    "Forecast": "posterior",
    "Posterior": "posterior",
    "to_arviz": "posterior",
    "BetaGOS": "process.distributions",
    "GOS": "process.distributions",
    "cluster_ids": "process.labels",
    "labels_from_clusters": "process.labels",
    "empirical_bayes": "priors.estimation",
    "calibrate": "priors.calibration",
    "plot_prior": "priors.plot",
    "num_clusters_pgf": "process.theory.law",
    "num_clusters_pmf": "process.theory.law",
    "num_clusters_limit": "process.theory.limits",
    "expected_pairing_weights": "process.theory.memory",
    "expected_run_length": "process.theory.memory",
    "expected_clusters": "process.theory.moments",
    "num_clusters_moment": "process.theory.moments",
    "num_clusters_variance": "process.theory.moments",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
