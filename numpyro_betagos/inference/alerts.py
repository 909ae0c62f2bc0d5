"""Troubles that a run reports by itself.

``MCMC`` does not tell a kernel that a run is over, and a host callback would tie the sampler to
the host. But JAX rebuilds a node of the state around each result of a compiled program, and the
values can be read then.
"""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState

from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.layout import Layout

# With a progress bar every draw comes back, and a healthy chain can begin with a few bad ones.
_FEWEST_DRAWS = 20
_ROUNDING = 8  # units in the last place, by which mapping a value there and back can change it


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


class Progress(NamedTuple):
    """How the chain has moved since warm-up.

    Attributes:
        draws: The number of draws.
        divergences: How many of them diverged.
        origin: The value of each continuous site when warm-up ended.
        moved: Whether it has been anywhere else.
        undefined: For each site of the inner kernel, whether its gradient was ever not finite.
    """

    draws: Array
    divergences: Array
    origin: Values
    moved: dict[str, Array]
    undefined: dict[str, Array]


@jax.tree_util.register_pytree_node_class
class Alerts:
    """Troubles met since warm-up, which warn when they come back from a compiled program.

    Attributes:
        saturated: By process, whether it has had ``max_clusters`` clusters.
        invalid: Whether the log density has been anything but finite.
        progress: How the chain has moved.
        chosen: The caps that the kernel chose. Nobody asked for those, so to reach one is an error.
    """

    def __init__(
        self,
        saturated: dict[str, Array],
        invalid: Array,
        progress: Progress,
        chosen: tuple[tuple[str, int], ...],
    ) -> None:
        self.saturated, self.invalid, self.progress = saturated, invalid, progress
        self.chosen = chosen

    @classmethod
    def start(cls, layout: Layout, watched: Values) -> "Alerts":
        """Return no alerts, with an eye on the sites of ``watched``."""
        no, zero = jnp.array(False), jnp.zeros((), jnp.int32)
        flags = dict.fromkeys(watched, no), dict.fromkeys(layout.hamiltonian, no)
        saturated = {process.name: no for process in layout.processes}
        chosen = tuple(
            (p.name, max(p.max_clusters, p.max_roots)) for p in layout.processes if p.chooses_cap
        )
        return cls(saturated, no, Progress(zero, zero, watched, *flags), chosen)

    def after(
        self, counts: Array, values: Values, full: Values, log_density: Array, inner: HMCState
    ) -> "Alerts":
        """Return the alerts after one more iteration, which ``counts`` if warm-up is over."""
        saturated = {name: seen | (counts & full[name]) for name, seen in self.saturated.items()}
        invalid = self.invalid | (counts & ~jnp.isfinite(log_density))
        old = self.progress
        progress = Progress(
            old.draws + counts,
            old.divergences + (counts & inner.diverging),
            {name: jnp.where(counts, at, values[name]) for name, at in old.origin.items()},
            {n: old.moved[n] | (counts & _differs(values[n], old.origin[n])) for n in old.moved},
            {
                name: seen | (counts & ~jnp.isfinite(inner.z_grad[name]).all())
                for name, seen in old.undefined.items()
            },
        )
        return Alerts(saturated, invalid, progress, self.chosen)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.saturated, self.invalid, self.progress), self.chosen

    @classmethod
    def tree_unflatten(cls, chosen: Any, parts: tuple[Any, Any, Any]) -> "Alerts":
        alerts = cls(*parts, chosen)
        # JAX also rebuilds nodes around tracers and placeholders, and users map over states.
        if _is_result(alerts.invalid) and alerts.invalid.dtype == bool:
            full = _raised(alerts.saturated)
            if reached := {name: cap for name, cap in chosen if name in full}:
                raise CapReached(reached)
            for message in alerts._messages():
                warnings.warn(message, stacklevel=1)
        return alerts

    def _messages(self) -> list[str]:
        messages = [
            f"'{name}' reached max_clusters, so these draws are from the posterior given no more "
            "clusters than that. Raise max_clusters in sample_process."
            for name in _raised(self.saturated)
        ]
        if np.asarray(self.invalid).any():
            messages.append(
                "The log density was not finite at some draws, so they are not from the posterior. "
                "Check the data for NaN and for values outside the likelihood's support."
            )
        if _is_result(self.progress.draws):
            messages += _stalls(self.progress)
        return messages


def _stalls(progress: Progress) -> list[str]:
    draws, messages = np.asarray(progress.draws), []
    enough = draws >= _FEWEST_DRAWS
    stuck = _raised({name: enough & ~np.asarray(flag) for name, flag in progress.moved.items()})
    diverges = (enough & (2 * np.asarray(progress.divergences) > draws)).any()
    if not stuck and not diverges:
        return []
    remedy = "Warm up for longer, raise target_accept_prob, or reparameterise."
    if undefined := _raised(progress.undefined):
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
            f"Most draws of {list(progress.undefined)} have diverged in some chain, so they may "
            f"not be from the posterior. {remedy}"
        )
    return messages


def _differs(value: Array, origin: Array) -> Array:
    return jnp.any(
        jnp.abs(value - origin) > _ROUNDING * jnp.finfo(origin.dtype).eps * jnp.abs(origin)
    )


def _raised(flags: dict[str, Any]) -> list[str]:
    return [name for name, flag in flags.items() if np.asarray(flag).any()]


def _is_result(value: Any) -> bool:
    is_array = isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    return is_array and value.is_fully_addressable
