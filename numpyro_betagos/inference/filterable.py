"""A user's model as the particle filter needs it, by the kernel's proof of its structure."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from numpyro_betagos.filtering.rows import HeavyTailed
from numpyro_betagos.filtering.sequence import USUAL_SLOTS, GivenModel, Params
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.columns import Columns, joined
from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.families.mixture import Mixture
from numpyro_betagos.gibbs.families.regression import Regression
from numpyro_betagos.inference.clustering import fold_padding
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.filterable_tails import AsGaussian, heavy_tailed, weights_shape
from numpyro_betagos.inference.layout import Process, Trace, is_latent
from numpyro_betagos.inference.noise_sites import Site, degrees_of_freedom, noise_of
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.start.first_trace import trace_layout
from numpyro_betagos.inference.structure.factorise import sum_by_owner
from numpyro_betagos.inference.structure.owners import NOBODY


class FilterableModel:
    """A NumPyro model with its arguments. One that the filter cannot take is refused.

    Attributes:
        process: Its one process.
        placeholders: A value for each latent site.
        parameters: The latent sites whose values the filter must be given.
        trace: The model's sites at the placeholders.
        owners: For each site that depends on the process, the observation that each term of its
            density belongs to, counted through all the sequences.
    """

    slots = USUAL_SLOTS

    def __init__(self, model: Callable[..., Any], args: tuple, kwargs: dict[str, Any]) -> None:
        layout, self.placeholders = trace_layout(model, args, kwargs, ())
        self._density = Density(model, args, kwargs, layout)
        self.process = _only_process(layout.processes)
        ours = (*self.process.sampled, *layout.imputed)
        self.parameters = tuple(name for name in layout.sampled if name not in ours)
        self.trace = self.trace_at({})
        proof = Conditional(self._density, self._density.values(self.trace), self.process).proof
        if proof.name != "collapsed":
            raise _refusal(f"its atoms cannot be integrated out, as {proof.reason}")
        if proof.has_stretches:
            raise _refusal(
                "its noise is correlated. Regress on the earlier values instead, as in "
                "Normal(mu + rho * previous_y, sigma)"
            )
        assert proof.structure
        self.owners = {
            name: _checked_owner(name, self.trace[name], owner)
            for name, owner in proof.structure.owners.items()
        }
        self._heavy = self._heavy_site(proof.weighted)

    def at(self, params: Params) -> GivenModel:
        values, name = self._values(params), self.process.name
        first = self._gaussian(values, 1.0)
        family, rough, as_atoms = first.conjugate()

        def each(function: Callable[..., Array], *arguments: object) -> Array:
            for _ in first.batch_shape:
                function = jax.vmap(function)
            return function(family, *arguments)

        # Far from the data, float32 would lose the density in the difference of two large terms.
        atoms = each(lambda family, data: _as_atom(family, family.centre(data)), rough)
        values = values | {name: as_atoms(atoms).reshape(values[name].shape)}

        def read(given: Conditional, origin: Array | None = None) -> Observed:
            data = given.conjugate().data
            if origin is not None:
                data = Summary(origin, each(type(family).restate, data, origin))
            terms = given.likelihood_terms({})
            shares = sum(self._by_position(site, terms[site]) for site in self.owners)
            shares = fold_padding(shares + jnp.zeros(given.prior.shape()), given.lengths)
            return Observed(data, shares - each(type(family).log_likelihood, data, atoms))

        plain, trace = read(first.at(values)), self._density.trace(values)
        seen = (plain.log_fit != 0) | (plain.data.sums != 0).any(-1)
        data = Summary(*(part[..., None, :] for part in plain.data))
        rows: Observed | HeavyTailed = Observed(data, plain.log_fit[..., None])
        if self._heavy:
            sharp = read(self._gaussian(values, 0.5), plain.data.origin)
            site, owner = trace[self._heavy], self.owners[self._heavy]
            df = jnp.broadcast_to(degrees_of_freedom(site), weights_shape(site))
            df = jnp.where(seen, self._by_position(self._heavy, df.reshape(owner.shape)), 1)
            half_count = seen * np.prod(noise_of(site["fn"]).event_shape) / 2
            rows = heavy_tailed(plain, sharp, half_count, df)

        terms, log_rest = self._density.terms(trace), jnp.zeros(())
        for own in (own for own in terms if not is_latent(trace[own])):
            log_rest += jnp.where(self.owners.get(own, NOBODY) == NOBODY, terms[own], 0).sum()
        event = values[name].shape[seen.ndim :]
        return GivenModel(
            family,
            first.prior,
            rows,
            seen,
            log_rest,
            lambda atoms: as_atoms(atoms).reshape(*atoms.shape[:-1], *event),
        )

    def past(self, key: Array, params: Params, level: Array | None) -> Summary:
        assert level is not None
        values = self._values(params) | {self.process.name: level}
        return Conditional(self._density, values, self.process, key=key).conjugate().data

    def trace_at(self, params: Params) -> Trace:
        """Return the model's sites at these values. The others keep their placeholders."""
        return self._density.trace({**self.placeholders, **params})

    def with_args(self, *args: object) -> Self:
        """Return the model of other arguments of the same shapes, without a new proof."""
        other = copy.copy(self)
        other._density = replace(self._density, args=args)
        return other

    def _values(self, params: Params) -> Values:
        return {**self.placeholders, **params} | self._density.values(self.trace_at(params))

    def _gaussian(self, values: Values, width: float) -> Conditional:
        """Return the conditional in which any Student-t noise is Gaussian, ``width`` as wide."""
        model = AsGaussian(self._density.model, self._heavy, width)
        return Conditional(replace(self._density, model=model), values, self.process)

    def _by_position(self, site: str, terms: Array) -> Array:
        shape = self.placeholders[self.process.labels].shape
        return sum_by_owner(terms, self.owners[site], int(np.prod(shape))).reshape(shape)

    def _heavy_site(self, weighted: tuple[str, ...]) -> str | None:
        if not weighted:
            return None
        name, owner = weighted[0], self.owners[weighted[0]]
        is_single = np.prod(weights_shape(self.trace[name])) == owner.size
        if len(self.owners) > 1 or not is_single or np.bincount(owner[owner != NOBODY]).max() > 1:
            raise _refusal(
                f"the Student-t site '{name}' does not give each observation its only value. For "
                "several columns, use one MultivariateStudentT"
            )
        return name


def _as_atom(family: Family, origin: Array) -> Array:
    """An origin is an atom, except that a regression's holds the reciprocal of the variance."""
    if isinstance(family, Columns):
        return joined(_as_atom(family.each, family.split(origin)))
    if isinstance(family, Mixture):
        return _as_atom(family.first, origin)
    return (
        origin.at[..., -1].power(-1) if isinstance(family, Regression) and family.noise else origin
    )


def _only_process(processes: tuple[Process, ...]) -> Process:
    if len(processes) > 1:
        raise _refusal(f"it has several processes, {[process.name for process in processes]}")
    if processes[0].atoms is None:
        raise _refusal(f"its atoms cannot be integrated out, as {processes[0].why_bare}")
    if processes[0].is_shared:
        raise _refusal("its sequences share their atoms")
    return processes[0]


def _checked_owner(name: str, site: Site, owner: ArrayLike | None) -> np.ndarray:
    if is_latent(site):
        raise _refusal(f"the site '{name}' depends on the process, and is not observed")
    if owner is None:
        raise _refusal(f"the site '{name}' sums over the observations. Give it a term for each")
    return np.asarray(owner)


def _refusal(reason: str) -> ValueError:
    return ValueError(
        f"The particle filter cannot take this model, because {reason}. It needs one "
        "sample_process with a conjugate base, and independent noise."
    )
