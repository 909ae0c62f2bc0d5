"""``CompiledMCMC``: one compiled sampler for many data sets."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.diagnostics import print_summary
from numpyro.infer import MCMC
from tqdm.auto import tqdm

from numpyro_betagos.batching.driver import Block, blocks, over_chains, run_block
from numpyro_betagos.checks import whole_number
from numpyro_betagos.inference.density import ModelData, Values
from numpyro_betagos.inference.kernel import BetaGOSGibbs, layouts, with_room
from numpyro_betagos.inference.start.compiled import CompiledOverData
from numpyro_betagos.inference.start.finite_start import is_one_key
from numpyro_betagos.inference.state import BetaGOSGibbsState, Sites
from numpyro_betagos.process.devices import chosen_devices

_UPDATES = 20
_ALWAYS_WARMS_UP = "CompiledMCMC warms up in every run. To continue a chain, use NumPyro's MCMC."

_Fields = dict[str, Any]  # The draws of each field, which may be any part of the state.
_Advanced = tuple[BetaGOSGibbsState, _Fields]


class CompiledMCMC(MCMC):
    """Fit one model to many data sets, and compile it only once.

    NumPyro's ``MCMC`` can compile again for every run and chain, and keeps each program until the
    process runs out of memory maps. This takes its place in a loop. It has the same ``run``,
    ``get_samples``, ``get_extra_fields``, ``print_summary`` and ``last_state``, and works with
    :meth:`Posterior.from_mcmc` and :func:`to_arviz`. It has no ``warmup``. A run that reaches a
    cap on clusters which the kernel chose starts again with a higher one.

    Arrays among the model's arguments may change freely between runs. Another shape, or another
    Python number, needs another program; only the latest few are kept. Give such numbers as
    arrays, and pad sequences to one length.

    Args:
        sampler: A :class:`BetaGOSGibbs`.
        num_warmup: Iterations to discard from each chain.
        num_samples: Iterations of each chain after warm-up.
        num_chains: The number of chains.
        thinning: Keep every such draw.
        postprocess_fn: Turns the kernel's ``state.z`` into a draw, in place of the kernel's own.
        chain_method: ``"sequential"``; ``"vectorized"``, which suits a GPU or TPU; ``"parallel"``,
            for a device each; or a transformation such as ``jax.vmap``.
        progress_bar: Whether to show one. Unlike NumPyro's, it is off by default.
        progress_rate: Iterations between its updates. By default it has about twenty.
        jit_model_args: Has no effect, since arrays are always traced if the model allows it.

    Example:
        >>> from numpyro.infer import NUTS
        >>> def model(y): ...
        >>> mcmc = CompiledMCMC(BetaGOSGibbs(NUTS(model)), num_warmup=500, num_samples=500)
    """

    def __init__(
        self,
        sampler: BetaGOSGibbs,
        *,
        num_warmup: int,
        num_samples: int,
        num_chains: int = 1,
        thinning: int = 1,
        postprocess_fn: Callable[[Sites], Values] | None = None,
        chain_method: str | Callable[..., Any] = "sequential",
        progress_bar: bool = False,
        progress_rate: int | None = None,
        jit_model_args: bool = True,
    ) -> None:
        if not isinstance(sampler, BetaGOSGibbs):
            raise TypeError(f"CompiledMCMC takes BetaGOSGibbs(NUTS(model)), not {sampler!r}.")
        super().__init__(
            sampler,
            num_warmup=whole_number("num_warmup", num_warmup, 0),
            num_chains=whole_number("num_chains", num_chains, 1),
            thinning=whole_number("thinning", thinning, 1),
            num_samples=whole_number("num_samples", num_samples, thinning),
            chain_method=chain_method,
            postprocess_fn=postprocess_fn,
            progress_bar=progress_bar,
            progress_rate=progress_rate and whole_number("progress_rate", progress_rate, 1),
        )
        self._final: BetaGOSGibbsState | None = None
        self._fields: _Fields = {}
        self._compiled = CompiledOverData()

    def run(
        self,
        rng_key: Array,
        *args: object,
        extra_fields: Sequence[str] = (),
        init_params: Mapping[str, Array] | None = None,
        **kwargs: object,
    ) -> None:
        """Warm up and sample, in place of the last run. The arguments are those of ``MCMC.run``."""
        if self.post_warmup_state is not None:
            raise ValueError(_ALWAYS_WARMS_UP)
        self._final, self._fields = None, {}
        self._args, self._kwargs = args, kwargs  # ArviZ reads these.
        splits = self.num_chains > 1 and is_one_key(rng_key)
        keys = jax.random.split(rng_key, self.num_chains) if splits else rng_key
        if self.num_chains > 1 and len(keys) != self.num_chains:
            raise ValueError(f"Give one key, or one for each chain, not {len(keys)}.")
        names = tuple(dict.fromkeys([*self.sampler.default_fields, *extra_fields]))
        with_room(self.sampler, partial(self._run, keys, names, init_params))

    def _run(self, keys: Array, names: tuple[str, ...], start: Mapping[str, Array] | None) -> None:
        args, kwargs = self._args, self._kwargs
        state = self.sampler.init(keys, self.num_warmup, start, args, kwargs)
        total, rows = self.num_warmup + self.num_samples, self.num_samples // self.thinning
        if self.progress_bar:
            rows = min(math.ceil((self.progress_rate or total / _UPDATES) / self.thinning), rows)
        # Without a bar to update, all of warm-up leads to a single draw.
        strides, kept = (self.thinning, self.thinning if self.progress_bar else total), []
        with tqdm(total=total, disable=not self.progress_bar) as bar:
            for block in blocks(self.num_warmup, self.num_samples, rows, *strides):
                state, fields = self._advance(names, (args, kwargs), state, block)
                if block.is_kept:
                    kept.append(jax.tree.map(itemgetter(np.s_[:, : block.num_draws]), fields))
                del fields  # The next block needs as much memory.
                if self.progress_bar:
                    jax.block_until_ready(state)
                    bar.update(block.end - bar.n)
        self._final, self._fields = state, jax.tree.map(lambda *x: jnp.concatenate(x, 1), *kept)

    def _advance(
        self, names: tuple[str, ...], data: ModelData, state: BetaGOSGibbsState, block: Block
    ) -> _Advanced:
        """Run every chain for one block. The fields have an axis of chains, even for one."""
        chain = partial(_chain, self.sampler, self.postprocess_fn, names)
        method, found = self.chain_method, layouts(self.sampler)
        setting = *found, names, self.num_warmup, self.postprocess_fn, method
        if self.num_chains == 1:
            state, fields = self._compiled(setting, chain, data, block, state)
            return state, jax.tree.map(lambda x: x[None], fields)
        if method == "sequential":
            states = (jax.tree.map(itemgetter(k), state) for k in range(self.num_chains))
            chains = [self._compiled(setting, chain, data, block, own) for own in states]
            return jax.tree.map(lambda *x: jnp.stack(x), *chains)

        def together(data: ModelData, block: Block, states: BetaGOSGibbsState) -> _Advanced:
            one = partial(chain, data, block)
            if method == "parallel":
                devices = jax.local_devices(backend=chosen_devices()[0].platform)
                return over_chains(one, devices[: self.num_chains])(states)
            return (method if callable(method) else over_chains)(one)(states)

        return self._compiled(setting, together, data, block, state)

    @property
    def last_state(self) -> BetaGOSGibbsState | None:
        """The state in which the last run ended."""
        return self._final

    def warmup(self, *args: object, **kwargs: object) -> None:
        """Refuse: every run warms up for its own data."""
        raise ValueError(_ALWAYS_WARMS_UP)

    def transfer_states_to_host(self) -> None:
        """Move the draws off the device."""
        self._fields = jax.device_get(self._fields)

    def get_samples(self, group_by_chain: bool = False) -> Values:
        """Return the draws of every latent and deterministic site."""
        return self._results(group_by_chain)["z"]

    def get_extra_fields(self, group_by_chain: bool = False) -> _Fields:
        """Return the kernel's usual fields, and those named in ``extra_fields``."""
        return {name: x for name, x in self._results(group_by_chain).items() if name != "z"}

    def print_summary(self, prob: float = 0.9, exclude_deterministic: bool = True) -> None:
        """Print NumPyro's table of the continuous sites and the numbers of clusters."""
        sites = self.get_samples(group_by_chain=True)
        if exclude_deterministic and self._final is not None:
            sites = {name: draws for name, draws in sites.items() if name in self._final.z}
        print_summary(sites, prob=prob)
        print(f"Number of divergences: {self._fields['diverging'].sum()}")

    def _results(self, group_by_chain: bool) -> _Fields:
        if self._final is None:
            raise ValueError("The MCMC has no draws yet. Call mcmc.run first.")
        if group_by_chain:
            return self._fields
        return jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:]), self._fields)


def _chain(
    kernel: BetaGOSGibbs,
    postprocess: Callable[[Sites], Values] | None,
    names: tuple[str, ...],
    data: ModelData,
    block: Block,
    state: BetaGOSGibbsState,
) -> _Advanced:
    """Run one chain for a block, and record the named fields."""
    hidden = {name.removeprefix("~z.") for name in names if name.startswith("~z.")}

    def draw(state: BetaGOSGibbsState) -> _Fields:
        kept = (name for name in names if not name.startswith("~z."))
        fields = {name: reduce(_part, name.split("."), state) for name in kept}
        sites = (postprocess or kernel.postprocess_fn(*data))(state.z)
        return fields | {"z": {k: v for k, v in sites.items() if k not in hidden}}

    return run_block(lambda _, now: kernel.sample(now, *data), draw, state, block)


def _part(whole: Any, name: str) -> Any:
    return whole[name] if isinstance(whole, dict) else getattr(whole, name)
