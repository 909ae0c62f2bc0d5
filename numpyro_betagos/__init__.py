"""The Beta-GOS process for NumPyro: Bayesian nonparametric clustering of ordered data.

The names in ``__init__.pyi`` are the public interface, with those of ``copynumber``. They load on
first use, so that the command line starts without importing JAX.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
