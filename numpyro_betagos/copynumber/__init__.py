"""Copy-number calling with the Beta-GOS model, on pandas tables.

:func:`call` is the entry point. The names load on first use, so that the command line starts
without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpyro_betagos.copynumber.api import call as call
    from numpyro_betagos.copynumber.readers import read_profiles as read_profiles
    from numpyro_betagos.copynumber.readers import read_regions as read_regions
    from numpyro_betagos.copynumber.result import Calls as Calls

_MODULES = {"Calls": "result", "call": "api", "read_profiles": "readers", "read_regions": "readers"}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
