"""The Beta-GOS process for NumPyro: Bayesian nonparametric clustering of ordered data.

The names below are the public interface, with those of :mod:`numpyro_betagos.copynumber`.
They load on first use, so that the command line starts without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpyro_betagos.posterior import ConvergenceWarning as ConvergenceWarning
    from numpyro_betagos.posterior import Fit as Fit
    from numpyro_betagos.posterior import Forecast as Forecast
    from numpyro_betagos.posterior import Posterior as Posterior
    from numpyro_betagos.process.distributions import GOS as GOS
    from numpyro_betagos.process.distributions import BetaGOS as BetaGOS
    from numpyro_betagos.process.labels import cluster_ids as cluster_ids
    from numpyro_betagos.process.labels import labels_from_clusters as labels_from_clusters

__version__ = "0.1.0"

_MODULES = {
    "ConvergenceWarning": "posterior",
    "Fit": "posterior",
    "Forecast": "posterior",
    "Posterior": "posterior",
    "BetaGOS": "process.distributions",
    "GOS": "process.distributions",
    "cluster_ids": "process.labels",
    "labels_from_clusters": "process.labels",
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
