"""``CompiledMCMC``: one compiled sampler for many data sets."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.diagnostics import print_summary
from numpyro.infer import MCMC

from numpyro_betagos.checks import whole_number
from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.kernel import BetaGOSGibbs, layouts
from numpyro_betagos.inference.start.compiled import CompiledOverData
from numpyro_betagos.inference.state import BetaGOSGibbsState

_ALWAYS_WARMS_UP = "CompiledMCMC warms up in every run. To continue a chain, use NumPyro's MCMC."


class CompiledMCMC(MCMC):
    """Fit one model to many data sets, and compile it only once.

    NumPyro's ``MCMC`` can compile again for every run and chain, and keeps each program until the
    process runs out of memory maps. This takes its place in a loop. It has the same ``run``,
    ``get_samples``, ``get_extra_fields``, ``print_summary`` and ``last_state``, and works with
    :meth:`Posterior.from_mcmc` and :func:`to_arviz`. It has no progress bar and no ``warmup``.

    Arrays among the model's arguments may change freely between runs. Another shape, or another
    Python number, needs another program; only the latest few are kept. Give such numbers as
    arrays, and pad sequences to one length.

    Args:
        sampler: A :class:`BetaGOSGibbs`.
        num_warmup: Iterations to discard from each chain.
        num_samples: Iterations of each chain after warm-up.
        num_chains: The number of chains.
        thinning: Keep every such draw.
        chain_method: ``"sequential"``, or ``"vectorized"``, which suits a GPU or TPU.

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
        chain_method: str = "sequential",
    ) -> None:
        if not isinstance(sampler, BetaGOSGibbs):
            raise TypeError(f"CompiledMCMC takes BetaGOSGibbs(NUTS(model)), not {sampler!r}.")
        if chain_method not in ("sequential", "vectorized"):
            raise ValueError(f"chain_method is 'sequential' or 'vectorized', not {chain_method!r}.")
        super().__init__(
            sampler,
            num_warmup=whole_number("num_warmup", num_warmup, 0),
            num_chains=whole_number("num_chains", num_chains, 1),
            thinning=whole_number("thinning", thinning, 1),
            num_samples=whole_number("num_samples", num_samples, thinning),
            chain_method=chain_method,
            progress_bar=False,
        )
        self._final: BetaGOSGibbsState | None = None
        self._fields: dict[str, Any] = {}
        self._compiled = CompiledOverData()

    def run(
        self,
        rng_key: Array,
        *args: Any,
        extra_fields: Sequence[str] = (),
        init_params: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        """Warm up and sample, in place of the last run. The arguments are those of ``MCMC.run``."""
        if self.post_warmup_state is not None:
            raise ValueError(_ALWAYS_WARMS_UP)
        self._final, self._fields = None, {}
        self._args, self._kwargs = args, kwargs  # ArviZ reads these.
        is_single, kernel = self.num_chains == 1, self.sampler
        keys = rng_key if is_single else jax.random.split(rng_key, self.num_chains)
        starts = kernel.init(keys, self.num_warmup, init_params, args, kwargs)
        names = tuple(dict.fromkeys([*kernel.default_fields, *extra_fields]))
        lengths = self.num_warmup, self.num_samples, self.thinning
        chain, setting = (
            partial(_chain, kernel, names, *lengths),
            (*layouts(kernel), names, lengths),
        )
        if is_single:
            self._final, fields = self._compiled(setting, chain, (args, kwargs), starts)
            self._fields = jax.tree.map(lambda x: x[None], fields)
        elif self.chain_method == "vectorized":
            together = jax.vmap(chain, (None, 0))
            self._final, self._fields = self._compiled(setting, together, (args, kwargs), starts)
        else:
            chains = [
                self._compiled(setting, chain, (args, kwargs), jax.tree.map(itemgetter(k), starts))
                for k in range(self.num_chains)
            ]
            self._final, self._fields = jax.tree.map(lambda *x: jnp.stack(x), *chains)

    @property
    def last_state(self) -> BetaGOSGibbsState | None:
        """The state in which the last run ended."""
        return self._final

    def warmup(self, *args: Any, **kwargs: Any) -> None:
        """Refuse: every run warms up for its own data."""
        raise ValueError(_ALWAYS_WARMS_UP)

    def transfer_states_to_host(self) -> None:
        """Move the draws off the device."""
        self._fields = jax.device_get(self._fields)

    def get_samples(self, group_by_chain: bool = False) -> Values:
        """Return the draws of every latent and deterministic site."""
        return self._results(group_by_chain)["z"]

    def get_extra_fields(self, group_by_chain: bool = False) -> dict[str, Any]:
        """Return the kernel's usual fields, and those named in ``extra_fields``."""
        return {name: x for name, x in self._results(group_by_chain).items() if name != "z"}

    def print_summary(self, prob: float = 0.9, exclude_deterministic: bool = True) -> None:
        """Print NumPyro's table of the continuous sites and the numbers of clusters."""
        sites = self.get_samples(group_by_chain=True)
        if exclude_deterministic and self._final is not None:
            sites = {name: draws for name, draws in sites.items() if name in self._final.z}
        print_summary(sites, prob=prob)
        print(f"Number of divergences: {self._fields['diverging'].sum()}")

    def _results(self, group_by_chain: bool) -> dict[str, Any]:
        if self._final is None:
            raise ValueError("The MCMC has no draws yet. Call mcmc.run first.")
        if group_by_chain:
            return self._fields
        return jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:]), self._fields)


def _chain(
    kernel: BetaGOSGibbs,
    names: tuple[str, ...],
    num_warmup: int,
    num_samples: int,
    thinning: int,
    data: tuple[tuple[Any, ...], dict[str, Any]],
    state: BetaGOSGibbsState,
) -> tuple[BetaGOSGibbsState, dict[str, Any]]:
    """Warm-up is part of the way to the first draw, so that the step is compiled only once."""
    hidden = {name.removeprefix("~z.") for name in names if name.startswith("~z.")}

    def advance(state: BetaGOSGibbsState, steps: Array) -> tuple[BetaGOSGibbsState, dict[str, Any]]:
        state = lax.fori_loop(0, steps, lambda _, now: kernel.sample(now, *data), state)
        kept = (name for name in names if not name.startswith("~z."))
        fields = {name: reduce(_part, name.split("."), state) for name in kept}
        sites = kernel.postprocess_fn(*data)(state.z)
        return state, fields | {"z": {k: v for k, v in sites.items() if k not in hidden}}

    steps = jnp.full(num_samples // thinning, thinning)
    return lax.scan(advance, state, steps.at[0].add(num_warmup + num_samples % thinning))


def _part(whole: Any, name: str) -> Any:
    return whole[name] if isinstance(whole, dict) else getattr(whole, name)
