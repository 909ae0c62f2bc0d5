"""The NumPyro constraint that pairing labels satisfy."""

import inspect

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from numpyro_betagos.process.labels import is_valid

_LATENT_LABELS = (
    "The model has latent pairing labels, which NUTS, HMC and automatic guides cannot sample or "
    "enumerate. Use MCMC(BetaGOSGibbs(NUTS(model)), ...), with BetaGOSGibbs from numpyro_betagos, "
    "or observe the labels."
)


class PairingLabels(constraints.ParameterFreeConstraint):
    """Vectors whose entry ``j`` is an integer from -2 to ``j``, and whose first entry is 0."""

    is_discrete = True
    event_dim = 1

    def __call__(self, value: Array) -> Array:
        return is_valid(jnp.asarray(value)).all(-1)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PairingLabels)

    def __hash__(self) -> int:
        return hash(PairingLabels)


def refuse_enumeration(message: str = _LATENT_LABELS) -> bool:
    """Answer ``has_enumerate_support`` for a process's site: no, with the remedy if it is latent.

    NUTS and the automatic guides ask this of latent discrete sites only, and on hearing no they
    stop with an error that suggests nothing. NumPyro has no other hook there, so the question is
    recognised by the module that asks it.
    """
    frame = inspect.currentframe()
    asker = frame and frame.f_back and frame.f_back.f_back
    if asker and asker.f_globals.get("__name__") == "numpyro.infer.util":
        raise RuntimeError(message)
    return False
