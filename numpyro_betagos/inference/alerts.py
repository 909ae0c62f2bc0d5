"""Troubles that a run reports by itself.

The state of a chain keeps a tally of its troubles, and somebody has to read it after the run.
NumPyro's ``MCMC`` will not ask the kernel to: it calls ``init`` before the first iteration,
``sample`` and ``postprocess_fn`` inside the compiled loop, and ``get_diagnostics_str`` only for
some kinds of progress bar. A callback from the loop would tie the sampler to the host.

The only code of ours that every run calls with its results is ``tree_unflatten``, by which JAX
rebuilds the state around the arrays that a program returns. So :class:`Alerts` reports from there.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.infer.hmc import HMCState

from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.layout import Layout

# With a progress bar every draw comes back, and a healthy chain can begin with a few bad ones.
_FEWEST_DRAWS = 20
_ROUNDING = 8  # units in the last place, by which mapping a value there and back can change it

ChosenCaps = tuple[tuple[str, int], ...]  # Each process with its cap, in a form that JAX can hash.


class CapReached(RuntimeError):
    """Processes have reached caps on clusters that the kernel chose."""

    def __init__(self, caps: dict[str, int]) -> None:
        super().__init__(caps)
        self.caps = caps

    def __str__(self) -> str:
        return " ".join(
            f"'{name}' reached {cap} clusters, the most that the kernel made room for, so the "
            f"draws would not be from the posterior. Pass max_clusters={4 * cap} to "
            "sample_process, or use CompiledMCMC, which makes more room by itself. If you expect "
            "far fewer clusters, the prior may open them too freely."
            for name, cap in self.caps.items()
        )


class Troubles(NamedTuple):
    """What a chain has met since warm-up.

    Attributes:
        saturated: By process, whether it has had ``max_clusters`` clusters.
        invalid: Whether the log density has been anything but finite.
        draws: The number of draws.
        divergences: How many of them diverged.
        origin: The value of each continuous site when warm-up ended.
        moved: Whether it has been anywhere else.
        undefined: For each site of the inner kernel, whether its gradient was ever not finite.
    """

    saturated: dict[str, Array]
    invalid: Array
    draws: Array
    divergences: Array
    origin: Values
    moved: dict[str, Array]
    undefined: dict[str, Array]


@jax.tree_util.register_pytree_node_class
@dataclass
class Alerts:
    """Troubles that are reported when they come back from a compiled program.

    Attributes:
        troubles: The tally.
        chosen: The caps that the kernel chose. Nobody asked for those, so to reach one is an error.
    """

    troubles: Troubles
    chosen: ChosenCaps

    @classmethod
    def start(cls, layout: Layout, watched: Values) -> "Alerts":
        """Return no alerts, with an eye on the sites of ``watched``."""
        no, zero = jnp.array(False), jnp.zeros((), jnp.int32)
        saturated = {process.name: no for process in layout.processes}
        moved, undefined = dict.fromkeys(watched, no), dict.fromkeys(layout.hamiltonian, no)
        chosen = tuple(
            (p.name, max(p.max_clusters, p.max_roots)) for p in layout.processes if p.chooses_cap
        )
        return cls(Troubles(saturated, no, zero, zero, watched, moved, undefined), chosen)

    def after(
        self, counts: Array, values: Values, full: Values, log_density: Array, inner: HMCState
    ) -> "Alerts":
        """Return the alerts after one more iteration, which ``counts`` if warm-up is over."""
        old = self.troubles
        troubles = Troubles(
            {name: seen | (counts & full[name]) for name, seen in old.saturated.items()},
            old.invalid | (counts & ~jnp.isfinite(log_density)),
            old.draws + counts,
            old.divergences + (counts & inner.diverging),
            {name: jnp.where(counts, at, values[name]) for name, at in old.origin.items()},
            {n: old.moved[n] | (counts & _differs(values[n], old.origin[n])) for n in old.moved},
            {
                name: seen | (counts & ~jnp.isfinite(inner.z_grad[name]).all())
                for name, seen in old.undefined.items()
            },
        )
        return Alerts(troubles, self.chosen)

    def tree_flatten(self) -> tuple[Troubles, ChosenCaps]:
        return self.troubles, self.chosen

    @classmethod
    def tree_unflatten(cls, chosen: ChosenCaps, parts: Troubles) -> "Alerts":
        troubles = Troubles(*parts)
        # JAX also rebuilds nodes around tracers and placeholders, and users map over states.
        if _is_result(troubles.invalid) and troubles.invalid.dtype == bool:
            _report(troubles, chosen)
        return cls(troubles, chosen)


def _report(troubles: Troubles, chosen: ChosenCaps) -> None:
    """Fail if a cap that the kernel chose was reached, and warn of any other trouble."""
    full = _raised(troubles.saturated)
    if reached := {name: cap for name, cap in chosen if name in full}:
        raise CapReached(reached)
    messages = [
        f"'{name}' reached max_clusters, so these draws are from the posterior given no more "
        "clusters than that. Raise max_clusters in sample_process."
        for name in full
    ]
    if np.asarray(troubles.invalid).any():
        messages.append(
            "The log density was not finite at some draws, so they are not from the posterior. "
            "Check the data for NaN and for values outside the likelihood's support."
        )
    if _is_result(troubles.draws):
        messages += _stalls(troubles)
    for message in messages:
        warnings.warn(message, stacklevel=1)


def _stalls(troubles: Troubles) -> list[str]:
    draws, messages = np.asarray(troubles.draws), []
    enough = draws >= _FEWEST_DRAWS
    stuck = _raised({name: enough & ~np.asarray(flag) for name, flag in troubles.moved.items()})
    diverges = (enough & (2 * np.asarray(troubles.divergences) > draws)).any()
    if not stuck and not diverges:
        return []
    remedy = "Warm up for longer, raise target_accept_prob, or reparameterise."
    if undefined := _raised(troubles.undefined):
        remedy = (
            f"The gradient of {undefined} is not finite: look for a square root, logarithm or "
            "division at zero, also in the unused branch of a jnp.where."
        )
    if stuck:
        messages.append(
            f"The sites {stuck} have not moved since warm-up in some chain, so its draws are not "
            f"from the posterior. {remedy}"
        )
    if diverges:
        messages.append(
            f"Most draws of {list(troubles.undefined)} have diverged in some chain, so they may "
            f"not be from the posterior. {remedy}"
        )
    return messages


def _differs(value: Array, origin: Array) -> Array:
    return jnp.any(
        jnp.abs(value - origin) > _ROUNDING * jnp.finfo(origin.dtype).eps * jnp.abs(origin)
    )


def _raised(flags: Mapping[str, ArrayLike]) -> list[str]:
    return [name for name, flag in flags.items() if np.asarray(flag).any()]


def _is_result(value: object) -> bool:
    if not isinstance(value, jax.Array) or isinstance(value, jax.core.Tracer):
        return False
    return value.is_fully_addressable
