"""Reading a posterior: partitions, segments, prediction, ArviZ and plots."""

from numpyro_betagos.posterior.conversion import to_arviz
from numpyro_betagos.posterior.diagnostics import ConvergenceWarning
from numpyro_betagos.posterior.posterior import Posterior
from numpyro_betagos.posterior.prediction.forecast import Forecast
from numpyro_betagos.posterior.result import Fit

__all__ = ["ConvergenceWarning", "Fit", "Forecast", "Posterior", "to_arviz"]
