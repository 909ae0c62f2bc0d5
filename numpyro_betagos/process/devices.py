"""The devices that the user has asked JAX for, and how much of their memory to use."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import jax
import numpy as np
from jax import Device

_CPU_BUDGET = 2**30  # More would not help: a core is quickest on one chain at a time.
_SHARE_OF_DEVICE = 4  # The rest is for the compiler's scratch space, and for other processes.


def chosen_devices() -> tuple[Device, ...]:
    """Return the device of ``jax.default_device``, or else all local ones of the platform."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def uses_float64() -> bool:
    """Whether JAX works in double precision now, in this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


class Placement(NamedTuple):
    """Where to compute, and in what precision. JAX keeps both by thread, so threads are told."""

    devices: tuple[Device, ...]
    x64: bool

    @classmethod
    def current(cls) -> "Placement":
        return cls(chosen_devices(), uses_float64())

    def on_host(self) -> "Placement":
        """Move to the CPU, for serial work, unless ``JAX_PLATFORMS`` has left JAX without one."""
        with suppress(RuntimeError):
            if self.platform != "cpu":
                return self._replace(devices=tuple(jax.local_devices(backend="cpu")[:1]))
        return self

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    @contextmanager
    def active(self) -> Iterator[None]:
        with jax.enable_x64(self.x64), jax.default_device(self.devices[0]):
            yield

    def memory_budget(self) -> int:
        """Return the bytes that the chains on one device may take at once."""
        if self.platform == "cpu":
            return _CPU_BUDGET
        limits = [(device.memory_stats() or {}).get("bytes_limit") for device in self.devices]
        return min(limit // _SHARE_OF_DEVICE if limit else _CPU_BUDGET for limit in limits)
