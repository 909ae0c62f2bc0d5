from .diagnostics import ConvergenceWarning as ConvergenceWarning
from .export.from_mcmc import to_arviz as to_arviz
from .monitoring.monitor import Monitor as Monitor
from .posterior import Posterior as Posterior
from .prediction.forecast import Forecast as Forecast
from .result import Fit as Fit
