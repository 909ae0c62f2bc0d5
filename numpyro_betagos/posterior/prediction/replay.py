"""Prediction from a user's own model, which is run again at each posterior draw."""

import inspect
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import Distribution

from numpyro_betagos.inference.bases.space import select
from numpyro_betagos.inference.layout import Trace, is_latent
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.posterior.prediction.future import Parameters, parameters_of
from numpyro_betagos.posterior.prediction.models import (
    MAX_DENSITY_DRAWS,
    FreshAtoms,
    ObservationLaw,
)
from numpyro_betagos.process.labels import is_root
from numpyro_betagos.process.loop_forms import for_device

# Draws from the base, over all posterior draws, that give the density under a fresh atom.
_FRESH_ATOMS = 250_000
_VALUES_AT_ONCE = 256


class ReplayedModel:
    """A :class:`Model` for one sequence of the process `name`.

    Args:
        model: The NumPyro model, with its arguments bound.
        sites: Its `(chain, draw, ...)` draws.
        name: The name given to `sample_process`.
        sequence: The index of the sequence in the process's batch.
        likelihood: The distribution of a new observation, if known.

    Attributes:
        length: The length of the sequence without its padding.
    """

    def __init__(
        self,
        model: Callable[[], object],
        sites: Mapping[str, np.ndarray],
        name: str,
        sequence: tuple[int, ...],
        likelihood: ObservationLaw | None,
    ) -> None:
        if not {name, f"{name}_pairing"} <= set(sites):
            raise ValueError(
                f"Prediction needs draws of {name!r} and '{name}_pairing', as sample_process makes "
                "them. Leave out model_args= to read the other summaries."
            )
        self._model, self._name, self._sequence = model, name, sequence
        self._likelihood = likelihood
        chains, draws = sites[name].shape[:2]
        self._draws = {key: v.reshape(chains * draws, *v.shape[2:]) for key, v in sites.items()}
        self._num_fresh = -(-_FRESH_ATOMS // min(chains * draws, MAX_DENSITY_DRAWS))
        # Compiled for this object, so that the programs and the draws are freed with it.
        self._prior, self._observe = jax.jit(self._read_prior), jax.jit(self._draw_observations)
        self._fresh = jax.jit(self._draw_atoms, static_argnums=2)
        self._log_densities = jax.jit(self._score)
        _, lengths = self._prior(self.sites(0))
        self.length = (
            sites[name].shape[2 + len(sequence)] if lengths is None else int(lengths[sequence])
        )

    def sites(self, draw: int) -> dict[str, np.ndarray]:
        return {name: draws[draw] for name, draws in self._draws.items()}

    def prior(self, draw: int) -> Parameters:
        prior = parameters_of(self._prior(self.sites(draw))[0])
        return prior.select((*self._sequence, slice(self.length)))

    def fresh_atoms(self, rng: np.random.Generator, draw: int, count: int) -> FreshAtoms:
        return jax.device_get(self._fresh(_seed(rng), self.sites(draw), count))

    def observe(
        self, rng: np.random.Generator, draw: int, atoms: np.ndarray, covariates: np.ndarray | None
    ) -> np.ndarray | None:
        if self._likelihood is None and covariates is None:
            return None
        return np.asarray(self._observe(_seed(rng), self.sites(draw), atoms, covariates))

    def observation_shape(self, covariates: np.ndarray | None) -> tuple[int, ...]:
        atom = self._draws[self._name][(0, *self._sequence, 0)]
        return self._distribution(jnp.asarray(atom), self.sites(0), covariates).shape()

    def log_densities(
        self,
        rng: np.random.Generator,
        draw: int,
        atoms: np.ndarray,
        values: np.ndarray,
        covariates: np.ndarray | None,
    ) -> np.ndarray:
        # Padding to a power of eight spares a compilation for each number of clusters.
        padded = np.resize(atoms, (8 ** -(-len(atoms).bit_length() // 3), *atoms.shape[1:]))
        terms = self._log_densities(_seed(rng), self.sites(draw), padded, values, covariates)
        known, fresh = (np.asarray(part, float) for part in terms)
        return np.vstack([known.T[: len(atoms)], fresh])

    def _trace(self, sites: Mapping[str, ArrayLike]) -> Trace:
        model = handlers.substitute(handlers.seed(self._model, 0), sites)
        trace = handlers.trace(model).get_trace()
        latent = {name for name, site in trace.items() if is_latent(site)}
        if absent := latent - {*sites, f"{self._name}_atoms"}:
            raise ValueError(
                f"The model has the latent sites {sorted(absent)}, but the draws lack them. Pass "
                "the arguments that mcmc.run was given, and keep every latent site."
            )
        return trace

    def _distribution(
        self, atom: Array, sites: Mapping[str, ArrayLike], covariates: ArrayLike | None
    ) -> Distribution:
        if self._likelihood is None:
            raise ValueError("Predicting observations needs likelihood= in Posterior.from_mcmc.")
        arguments = (atom, sites) if covariates is None else (atom, sites, covariates)
        try:
            inspect.signature(self._likelihood).bind(*arguments)
        except TypeError:
            raise TypeError(
                "likelihood must take (atom, sites), and a third argument exactly when "
                "covariates= is passed to forecast or predictive_density."
            ) from None
        fn = self._likelihood(*arguments)
        if not isinstance(fn, Distribution):
            raise TypeError(f"likelihood must return a NumPyro distribution, not {fn!r}.")
        return fn.to_event()

    @for_device()
    def _read_prior(self, sites: Mapping[str, ArrayLike]) -> tuple[Distribution, Array | None]:
        return prior_and_lengths(self._trace(sites)[f"{self._name}_pairing"]["fn"])

    @for_device()
    def _draw_atoms(
        self, seed: Array, sites: Mapping[str, Array], count: int
    ) -> tuple[Array, Array]:
        slots = self._trace(sites)[f"{self._name}_atoms"]["fn"]
        if not slots.is_shared:
            fresh = slots.base.sample(jax.random.key(seed), (count,))
            return fresh[:, *self._sequence], jnp.ones(count, bool)
        # A cluster that opens is as likely to take a new atom as that of any one before it.
        new_key, seat_key = jax.random.split(jax.random.key(seed))
        fresh, roots = slots.base.sample(new_key, (count,)), is_root(sites[f"{self._name}_pairing"])
        weights = jnp.append(roots, True) / (roots.sum() + 1)
        seat = jax.random.choice(seat_key, len(weights), (count,), p=weights)
        known = sites[self._name].reshape(roots.size, *fresh.shape[1:])
        is_unseen = seat == roots.size
        return select(is_unseen, fresh, known.at[seat].get(mode="clip")), is_unseen

    @for_device()
    def _draw_observations(
        self, seed: Array, sites: Mapping[str, Array], atoms: Array, covariates: Array | None
    ) -> Array:
        def draw(key: Array, atom: Array, covariates: Array | None) -> Array:
            return self._distribution(atom, sites, covariates).sample(key)

        keys = jax.random.split(jax.random.key(seed), atoms.shape[:2])
        return jax.vmap(jax.vmap(draw), (0, 0, None))(keys, atoms, covariates)

    @for_device()
    def _score(
        self,
        seed: Array,
        sites: Mapping[str, Array],
        atoms: Array,
        values: Array,
        covariates: Array | None,
    ) -> tuple[Array, Array]:
        fresh, _ = self._draw_atoms(seed, sites, self._num_fresh)

        def log_density(atom: Array, value: Array) -> Array:
            fn = self._distribution(atom, sites, covariates)
            dtype = jax.eval_shape(fn.sample, jax.random.key(0)).dtype
            return jnp.where(fn.support(value), fn.log_prob(value.astype(dtype)), -jnp.inf)

        def under_every_atom(value: Array) -> tuple[Array, Array]:
            known, new = (jax.vmap(log_density, (0, None))(each, value) for each in (atoms, fresh))
            return known, jax.nn.logsumexp(new) - np.log(len(new))

        return lax.map(under_every_atom, values, batch_size=_VALUES_AT_ONCE)


def _seed(rng: np.random.Generator) -> np.int32:
    return rng.integers(2**31, dtype=np.int32)
