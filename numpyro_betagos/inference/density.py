"""A model's log density, term by term, at given values of its sites."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from numpyro import handlers
from numpyro.distributions import Independent, biject_to

from numpyro_betagos.inference.bases.measure import supported_log_prob
from numpyro_betagos.inference.layout import Layout, Trace, holds_labels
from numpyro_betagos.inference.noise_sites import Site, correlated, with_weights
from numpyro_betagos.inference.structure.factorise import sum_by_owner
from numpyro_betagos.inference.structure.owners import NOBODY
from numpyro_betagos.inference.structure.program import dependent_results

Values = dict[str, Array]
Model = Callable[..., object]
Args = tuple[Any, ...]  # whatever a user's model takes
Kwargs = dict[str, Any]
ModelData = tuple[Args, Kwargs]
Point = TypeVar("Point")
# From a position, to the sites that move with it and the log Jacobians of their map.
Carry = Callable[[Values], tuple[Values, list[Array]]]


class Summed(NamedTuple):
    """A discrete site whose elements are independent given the rest, and can be summed out.

    Attributes:
        name: The site.
        options: The values that an element can take.
        owners: For each term that depends on the site, the element that each part depends on.
    """

    name: str
    options: Array
    owners: dict[str, np.ndarray]


class Quadrature(NamedTuple):
    """An integral over some sites: the mean log density at ``nodes``, plus ``entropy``."""

    nodes: list[Values]
    entropy: Array


@dataclass(frozen=True)
class Density:
    """A model with its arguments. Unused atoms and imputed sites are integrated out.

    ``values`` hold constrained values. They may include a process's deterministic sites, which
    saves recomputing them. The sites of ``summed`` are summed out, the first one innermost.
    """

    model: Model
    args: Args
    kwargs: Kwargs
    layout: Layout
    summed: tuple[Summed, ...] = ()

    def trace(
        self, values: Values, unconstrained: Values | None = None, key: Array | int = 0
    ) -> Trace:
        """Run the model. Sites in ``unconstrained`` take that value, mapped to their support."""
        free = unconstrained or {}

        def constrained(site: Site) -> Array | None:
            if site["type"] == "sample" and site["name"] in free:
                return biject_to(site["fn"].support)(free[site["name"]])
            return None

        held = {name: value for name, value in values.items() if name not in free}
        model = handlers.substitute(self.model, held)
        model = handlers.seed(handlers.substitute(model, substitute_fn=constrained), key)
        with handlers.block():
            return with_weights(handlers.trace(model).get_trace(*self.args, **self.kwargs), values)

    def values(self, trace: Trace) -> Values:
        """Return the latent sites of a trace, and those that its processes derive from them."""
        derived = [name for process in self.layout.processes for name in process.derived]
        if hidden := [name for name in derived if name not in trace]:
            raise ValueError(f"The sites {hidden} are blocked, but BetaGOSGibbs needs them.")
        return {
            name: jnp.asarray(trace[name]["value"]) for name in (*self.layout.sampled, *derived)
        }

    def terms(self, trace: Trace, without: tuple[str, ...] = ()) -> Values:
        """Return each site's log density, summed as little as possible."""
        if self.summed:
            table, rest = self.options(self.values(trace), without)
            return rest | {self.summed[-1].name: jax.nn.logsumexp(table, 0)}
        counts = {p.atoms: trace[p.num_clusters]["value"] for p in self.layout.processes if p.atoms}
        return {
            name: _site_terms(site, counts.get(name))
            for name, site in trace.items()
            if site["type"] == "sample" and name not in (*without, *self.layout.imputed)
        }

    def summing(self, count: int) -> "Density":
        """Return the density with only the first ``count`` of its sites summed out."""
        return replace(self, summed=self.summed[:count])

    def options(self, values: Values, without: tuple[str, ...] = ()) -> tuple[Array, Values]:
        """Score each option of each element of the last summed site. Return the other terms too."""
        (name, options, owners), inner = self.summed[-1], self.summing(len(self.summed) - 1)
        current = values[name]

        def under(option: Array) -> tuple[Array, Values]:
            terms = inner.terms(
                inner.trace(values | {name: jnp.full_like(current, option)}), without
            )
            shares = jnp.zeros(current.size)
            for site in [site for site in owners if site in terms]:
                term, is_free = terms.pop(site), owners[site] == NOBODY
                shares += sum_by_owner(term, owners[site], current.size)
                if is_free.any():
                    terms[f"{site} without {name}"] = jnp.where(is_free, term, 0)
            return shares.reshape(current.shape), terms

        table, rest = jax.vmap(under)(options)
        return table, {site: term[0] for site, term in rest.items()}

    def total(self, trace: Trace) -> Array:
        """Return the log joint density."""
        return sum((jnp.sum(term) for term in self.terms(trace).values()), jnp.zeros(()))

    def conditional(
        self,
        values: Values,
        position: Values,
        integrate: Callable[[Values], Quadrature] | None = None,
        carry: Carry | None = None,
    ) -> Callable[[Values], Array]:
        """Return the log density of unconstrained sites, less that at ``position``.

        ``integrate`` gives a rule for other sites that is exact under their conditional, from the
        constrained values. The gradient of the integral is then the rule's mean of the model's
        gradient (Fisher's identity), so only the model itself is ever differentiated, by whatever
        rules it defines. ``carry`` moves other sites along with these.
        """

        def terms(position: Values) -> list[Array]:
            carried, stretch = carry(position) if carry else ({}, [])
            trace = self.trace(values | carried, position)
            jacobians = log_jacobians(trace, position) + stretch
            if integrate is None:
                return [*self.terms(trace).values(), *jacobians]
            at = self.values(trace)
            nodes, entropy = integrate(lax.stop_gradient(at))
            each = [self.terms(self.trace(at | node)).values() for node in nodes]
            means = [reduce(jnp.add, parts) / len(nodes) for parts in zip(*each, strict=True)]
            return [*means, entropy, *jacobians]

        return centred(terms, position)


def unconstrain(trace: Trace, previous: Values) -> Values:
    """Return unconstrained values for the sites of ``previous``, under the current supports.

    A value that was rounded onto its bound has no inverse, and keeps the previous one.
    """
    position = {}
    for name, fallback in previous.items():
        inverse = biject_to(trace[name]["fn"].support).inv(trace[name]["value"])
        inverse = inverse.reshape(fallback.shape).astype(fallback.dtype)
        position[name] = jnp.where(jnp.isfinite(inverse), inverse, fallback)
    return position


def log_jacobians(trace: Trace, position: Values) -> list[Array]:
    """Return the terms that turn a density of constrained values into one of ``position``."""
    return [
        biject_to(trace[name]["fn"].support).log_abs_det_jacobian(value, trace[name]["value"])
        for name, value in position.items()
    ]


def centred(terms: Callable[[Point], list[Array]], origin: Point) -> Callable[[Point], Array]:
    """Return ``x -> sum(terms(x)) - sum(terms(origin))``.

    The differences are taken before the sum, since in float32 a sum of a million terms has no
    digits left for an accept step. Terms that do not depend on ``x`` are never computed.
    """
    closed = jax.make_jaxpr(terms)(origin)
    moves = dependent_results(closed.jaxpr, [True] * len(closed.jaxpr.invars))

    def moving(x: Point) -> list[Array]:
        results = jaxpr_as_fun(closed)(*jax.tree.leaves(x))
        return [term for term, is_moving in zip(results, moves, strict=True) if is_moving]

    reference = [finite_or_zero(term) for term in moving(origin)]

    @jax.jit
    def difference(x: Point) -> Array:
        changes = (jnp.sum(new - old) for new, old in zip(moving(x), reference, strict=True))
        return sum(changes, jnp.zeros(()))

    return difference


def finite_or_zero(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _site_terms(site: Site, num_clusters: Array | None) -> Array:
    fn, value, scale = site["fn"], site["value"], site["scale"]
    if num_clusters is not None:
        return fn.log_prob_terms(value, num_clusters)
    if scale is None and holds_labels(fn):
        return fn.log_prob_terms(value)
    if noise := correlated(site):
        return noise.log_prob_terms(value)
    while scale is None and isinstance(fn, Independent):
        fn = fn.base_dist
    is_data = site["is_observed"]
    log_prob = fn.log_prob(value) if is_data else supported_log_prob(fn, value)
    return jnp.asarray(log_prob if scale is None else scale * log_prob)
