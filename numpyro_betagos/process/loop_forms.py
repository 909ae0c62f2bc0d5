"""Which form the loops over observations take: serial, which suits a CPU, or parallel.

The choice is a context while a program is traced, and JAX's caches tell its values apart. The
samplers settle it for the chosen device. Outside any such context, as in a draw from the prior,
both forms are traced, and the platform that the program is compiled for picks one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, TypeVar, cast, get_args

import jax
from jax import lax

from numpyro_betagos.process.devices import chosen_devices

Sweep = Literal["auto", "serial", "parallel"]
Form = Sweep | Literal["cpu"]  # The last is serial, and known to be for a CPU.
Result = TypeVar("Result")

_form = jax.make_user_context("auto")


def checked_sweep(sweep: str) -> Sweep:
    if sweep not in get_args(Sweep):
        raise ValueError(f"sweep is one of {get_args(Sweep)}, not {sweep!r}.")
    return cast(Sweep, sweep)


def current_form() -> Form:
    return _form.value


@contextmanager
def in_form(form: Form) -> Iterator[None]:
    """Trace loops in this form, and matrix products in full precision.

    By default a GPU or TPU keeps about three digits of a product, which would bend the posterior.
    """
    with _form(form), jax.default_matmul_precision("highest"):
        yield


@contextmanager
def for_device(sweep: Sweep = "auto") -> Iterator[None]:
    """Be :func:`in_form` for the chosen device."""
    with in_form(form_on(chosen_devices()[0].platform, sweep)):
        yield


def form_on(platform: str, sweep: Sweep) -> Form:
    """Return the form for a known platform, which spares tracing the other."""
    if platform == "cpu":
        return "parallel" if sweep == "parallel" else "cpu"
    return "serial" if sweep == "serial" else "parallel"


def by_form(
    *arguments: object, serial: Callable[..., Result], parallel: Callable[..., Result]
) -> Result:
    """Call one of two functions. Whatever that calls takes the same form."""
    if current_form() != "auto":
        return (parallel if current_form() == "parallel" else serial)(*arguments)

    def settled(form: Form, function: Callable[..., Result]) -> Callable[..., Result]:
        def call(*arguments: object) -> Result:
            with in_form(form):
                return function(*arguments)

        return call

    return lax.platform_dependent(
        *arguments, cpu=settled("cpu", serial), default=settled("parallel", parallel)
    )


def by_platform(
    *arguments: object, cpu: Callable[..., Result], default: Callable[..., Result]
) -> Result:
    """Call what suits the device. The parallel form takes the accelerator's way everywhere."""
    if current_form() in ("cpu", "parallel"):
        return (cpu if current_form() == "cpu" else default)(*arguments)
    return lax.platform_dependent(*arguments, cpu=cpu, default=default)
