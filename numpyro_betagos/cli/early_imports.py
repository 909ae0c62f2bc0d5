"""Import what writing the results needs, while the sampler is being made ready."""

from contextlib import AbstractContextManager, suppress
from functools import partial
from importlib import import_module


def importing_meanwhile(*modules: str) -> AbstractContextManager[None]:
    from numpyro_betagos.batching.waiting import while_waiting

    return while_waiting(*(partial(_try_import, name) for name in modules))


def _try_import(name: str) -> None:
    with suppress(Exception):  # It will fail again when there are results to rescue.
        import_module(name)
