"""The rules by which a handler on a site of a process takes effect, or is refused."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution
from numpyro.primitives import CondIndepStackFrame, Messenger

from numpyro_betagos.inference.handler_queries import Derived, ask, cannot_condition
from numpyro_betagos.inference.noise_sites import Site
from numpyro_betagos.inference.site_distributions import Atoms

_REPORT = "betagos_report"  # an entry of `infer`, which all the sites of a process share
# NUTS and the automatic guides refuse a discrete latent site that is marked so, and quote the mark.
_LABELS_MARK = "for MCMC(BetaGOSGibbs(NUTS(model))) only"
_ATOMS_MARK = (
    f"{_LABELS_MARK}, as its base is discrete or has a point mass. If the labels are known, give "
    "each cluster a site of its own instead"
)


class _Report(NamedTuple):
    """Why the kernel must not sample a process, and the sites that were drawn at random."""

    objections: list[str]
    drawn: list[str]


def check_handlers(trace: Mapping[str, Site]) -> None:
    """Refuse a model with a handler that the kernel would overrule, or that freezes a draw."""
    for name, site in trace.items():
        if isinstance(site.get("fn"), Derived):
            raise cannot_condition(name, name)
        objections, drawn = site.get("infer", {}).get(_REPORT, ([], []))
        if objections:
            raise ValueError(objections[0])
        if hidden := [name for name in drawn if name not in trace]:
            raise ValueError(
                f"The sites {hidden} are blocked, so they would stay at one arbitrary draw from "
                "their prior. Unblock them, or give them values with handlers.condition."
            )


class Handling:
    """What the enclosing handlers do to the sites of the process ``name``.

    Sites are known here by their suffixes.

    Attributes:
        level: The value of the site ``name``, if it stands for the whole process. It does when it
            comes without the sites that number the clusters, as it does from ``to_arviz``.
        num_atoms: How many atoms a handler gives in place of a draw, as the kernel does, if any.
    """

    def __init__(
        self, name: str, base: Distribution, shape: tuple[int, ...], is_shared: bool
    ) -> None:
        self._name, self._is_shared, self._report = name, is_shared, _Report([], [])
        *batch_shape, n = shape
        events = {"": (n, *base.event_shape), "_cluster": (n,), "_num_clusters": ()}
        events |= {"_pairing": (n,), "_atoms": (1, *base.event_shape)}
        self._given = {
            suffix: answer
            for suffix, event in events.items()
            if (answer := ask(name + suffix, batch_shape, event))
        }
        sampled = [suffix for suffix in self._given if suffix in ("_pairing", "_atoms")]
        derived = {suffix: self._given[suffix] for suffix in self._given if suffix not in sampled}

        self.num_atoms: int | None = None
        atoms = self._given.get("_atoms")
        if atoms and atoms.handler != "do" and np.ndim(atoms.value) > base.event_dim:
            self.num_atoms = np.shape(atoms.value)[-1 - base.event_dim]

        is_bare = "" in derived and derived[""].handler != "do" and "_cluster" not in derived
        if is_bare and len(sampled) == 1:
            raise ValueError(
                f"'{name}' is given with '{name}{sampled[0]}' only, so one of them would "
                f"be ignored. Give '{name}' alone, or every site, as mcmc.get_samples() has them."
            )
        self.level = derived[""] if is_bare and not sampled else None
        for suffix, answer in derived.items():
            is_open = answer.handler == "condition" and not self._is_determined(suffix)
            if is_open or (answer.handler == "do" and suffix):
                raise cannot_condition(name + suffix, name)

    def site(self, dims: list[str]) -> "_Site":
        """Return the context for one of the sites, whose event has these axes."""
        return _Site(self._name, dims, self._report, self._is_shared)

    def derive(self, suffix: str, computed: Array, dims: list[str]) -> Array:
        """Record a site that follows from the others, and return the value that takes effect."""
        name, answer = self._name + suffix, self._given.get(suffix)
        handler = answer and answer.handler
        if answer and handler == "condition":
            _check_agrees(name, answer.value, computed)
        with self.site(dims):
            if handler == "condition" and answer is self.level:
                axis = computed.ndim - len(dims)
                fn = Derived(name, computed.shape[:axis], computed.shape[axis:])
                return numpyro.sample(name, fn, obs=computed)
            value = numpyro.deterministic(name, computed)
        if answer and handler == "do":
            return jnp.broadcast_to(answer.value, computed.shape)
        if answer and not self._is_determined(suffix):
            if (
                suffix == "_num_clusters"
                and value is not computed
                and "_cluster" not in self._given
            ):
                raise cannot_condition(name, self._name)
            if not suffix and value is computed:
                warnings.warn(
                    f"The draws hold '{name}' but not both '{name}_pairing' and '{name}_atoms', so "
                    f"it is drawn afresh. To use its draws, leave out those and '{name}_cluster'. "
                    f"To draw afresh without this warning, leave out '{name}'.",
                    stacklevel=3,
                )
        return value

    def _is_determined(self, suffix: str) -> bool:
        """Whether all that a derived site is computed from is given too."""
        sources = {"_pairing"} if suffix else {"_pairing", "_atoms"}
        return self.level is not None or sources <= self._given.keys()


def _check_agrees(site: str, given: ArrayLike, computed: Array) -> None:
    is_known = not any(isinstance(value, jax.core.Tracer) for value in (given, computed))
    if is_known and not np.allclose(given, computed, rtol=1e-5, atol=0):
        raise ValueError(
            f"The value given for '{site}' contradicts those given for the other sites of its "
            "process. Leave it out."
        )


class _Site(Messenger):
    """Name a site's axes for ArviZ, and keep what the other handlers made of the site."""

    def __init__(
        self, process: str, event_dims: list[str], report: _Report, is_shared: bool
    ) -> None:
        super().__init__()
        self.process, self.event_dims, self.report = process, event_dims, report
        self.is_shared = is_shared
        self.message: Site = {}
        self.plates: list[CondIndepStackFrame] = []

    def __enter__(self) -> "_Site":
        super().__enter__()
        return self

    def process_message(self, msg: Site) -> None:
        msg.setdefault("infer", {})
        if msg["type"] == "deterministic":
            self._computed = msg["value"]
        elif msg["type"] == "sample":
            msg["infer"]["enumerate"] = (
                _ATOMS_MARK if isinstance(msg["fn"], Atoms) else _LABELS_MARK
            )

    def postprocess_message(self, msg: Site) -> None:
        if msg["type"] not in ("sample", "deterministic"):
            return
        self.plates = list(msg["cond_indep_stack"])
        if self.is_shared and np.ndim(msg["value"]) == len(self.event_dims):
            msg["cond_indep_stack"].clear()  # It belongs to all the sequences, so it has no axis.
        # ArviZ names the plates' axes itself; any other batch axes are ours to name.
        axes = range(len(msg["cond_indep_stack"]), np.ndim(msg["value"]) - len(self.event_dims))
        batch_dims = [f"{self.process}_batch_{axis}" for axis in axes]
        msg["infer"].update({"event_dims": batch_dims + self.event_dims, _REPORT: self.report})
        if msg["type"] == "deterministic":
            if msg["value"] is not self._computed:
                self.report.objections.append(str(cannot_condition(msg["name"], self.process)))
        elif self.message:  # Only `do` makes two messages of one statement.
            self.report.objections.append(fixed_by("do", self.message["name"]))
        elif msg["kwargs"]["rng_key"] is not None:
            self.report.drawn.append(msg["name"])
        self.message = msg


def fixed_by(handler: str, site: str) -> str:
    return (
        f"'{site}' is set by handlers.{handler}, which leaves it latent, so sampling would "
        "overwrite the value. Use handlers.condition to fix it, or init_params to start from it."
    )
