"""Copy-number calling on pandas tables.

:func:`call` is the entry point. The names load on first use, so that the command line starts
without importing JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
