"""A user's own model and its sampler."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from numpyro.infer import MCMC
from numpyro.primitives import Messenger

from numpyro_betagos.evidence.fitted import PastDraws
from numpyro_betagos.inference.compiled_mcmc import CompiledMCMC
from numpyro_betagos.inference.filterable import FilterableModel
from numpyro_betagos.inference.kernel import BetaGOSGibbs
from numpyro_betagos.inference.noise_sites import Site
from numpyro_betagos.inference.site_distributions import Padded, prior_and_lengths
from numpyro_betagos.inference.structure.owners import NOBODY
from numpyro_betagos.posterior.mcmc_draws import read_run
from numpyro_betagos.process.loop_forms import for_device


class FittedMCMC:
    """A :class:`Fitted` whose series is given by arguments of the model."""

    needs_float64 = False

    def __init__(self, mcmc: MCMC, args: tuple, kwargs: dict[str, Any]) -> None:
        if not isinstance(mcmc.sampler, BetaGOSGibbs):
            raise TypeError(f"The MCMC must run BetaGOSGibbs, not {type(mcmc.sampler).__name__}.")
        self._mcmc, self._args, self._kwargs = mcmc, args, kwargs
        with for_device():
            self.model = FilterableModel(mcmc.sampler.model, args, kwargs)
        self.index = pd.RangeIndex(self.model.process.length)

    def draws(self) -> PastDraws:
        return self._past(self._mcmc, None)

    def extends_fitted_data(self) -> bool:
        import arviz

        with for_device():
            fitted = arviz.from_numpyro(self._mcmc, log_likelihood=False).observed_data
        return all(
            name in fitted and _starts_with(self.model.trace[name]["value"], fitted[name].values)
            for name in self.model.owners
        )

    def refit(self, length: int, seed: int) -> tuple[FilterableModel, PastDraws]:
        self._refitter.run(jax.random.key(seed), jnp.int32(length), *self._args, **self._kwargs)
        return self.model, self._past(self._refitter, length)

    @cached_property
    def _refitter(self) -> CompiledMCMC:
        """The shapes stay those of the whole series, so that one program serves every refit."""
        settings = "num_warmup", "num_samples", "num_chains", "thinning", "chain_method"
        kernel = self._mcmc.sampler.wrap_model(lambda model: partial(_until, self.model, model))
        return CompiledMCMC(kernel, **{name: getattr(self._mcmc, name) for name in settings})

    def _past(self, mcmc: MCMC, length: int | None) -> PastDraws:
        process, sites = self.model.process, read_run(mcmc).sites
        names = (*self.model.parameters, process.labels, process.name)
        if absent := [name for name in names if name not in sites]:
            raise ValueError(f"The draws lack the sites {absent}. Keep every site of the model.")
        draws = {name: np.concatenate(sites[name]) for name in names}
        pairing, level = draws.pop(process.labels), draws.pop(process.name)
        check_shapes(self.model, {name: values[0] for name, values in draws.items()})
        if pairing.shape[1:-1] != (batch := self.model.placeholders[process.labels].shape[:-1]):
            raise ValueError(f"The fit has sequences of shape {pairing.shape[1:-1]}, not {batch}.")
        past = (slice(None),) * (pairing.ndim - 1) + (slice(length),)
        return PastDraws(draws, pairing[past], level[past])


def check_shapes(model: FilterableModel, params: Mapping[str, ArrayLike]) -> None:
    """Refuse values for the model's parameters that would be broadcast, or would not fit."""
    for name in model.parameters:
        if (shape := jnp.shape(params[name])) != model.placeholders[name].shape:
            raise ValueError(
                f"The site '{name}' has shape {model.placeholders[name].shape} with these "
                f"arguments, but its given value has shape {shape}. A site whose shape follows the "
                "data cannot serve other data; to filter under several draws, use jax.vmap."
            )


def _starts_with(value: Array, start: np.ndarray) -> bool:
    whole = np.atleast_1d(np.asarray(value, np.float32))
    head = whole[tuple(map(slice, start.shape))] if whole.ndim == start.ndim else whole
    return np.array_equal(head, start.astype(np.float32), equal_nan=True)


def _until(
    whole: FilterableModel,
    model: Callable[..., object],
    length: Array,
    /,
    *args: Any,
    **kwargs: Any,
) -> None:
    with _WithoutFuture(whole, length):
        model(*args, **kwargs)


class _WithoutFuture(Messenger):
    """End the process at ``length``, and mask the observations from there on."""

    def __init__(self, whole: FilterableModel, length: Array) -> None:
        super().__init__()
        self.process, self.owners, self.length = whole.process, whole.owners, length

    def process_message(self, msg: Site) -> None:
        if msg["type"] != "sample" or not isinstance(msg["fn"], dist.Distribution):
            return
        if msg["name"] == self.process.labels:
            prior, lengths = prior_and_lengths(msg["fn"])
            end = self.length if lengths is None else jnp.minimum(lengths, self.length)
            msg["fn"] = Padded(prior, end)
        elif (owner := self.owners.get(msg["name"])) is not None:
            is_past = np.where(owner == NOBODY, 0, owner % self.process.length) < self.length
            msg["fn"] = (
                _masked(msg["fn"], is_past) if msg["scale"] is None else msg["fn"].mask(is_past)
            )


def _masked(fn: dist.Distribution, mask: ArrayLike) -> dist.Distribution:
    """Mask the terms of a density as the kernel sees them, which is before any ``to_event``."""
    if isinstance(fn, dist.Independent):
        return _masked(fn.base_dist, mask).to_event(fn.reinterpreted_batch_ndims)
    return fn.mask(mask)
