"""Finding the fastest update that can be proved exact for a process."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.noise.pins import pinned_terms
from numpyro_betagos.inference import noise_sites
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.families.recognise import Recognised, is_gaussian, recognise
from numpyro_betagos.inference.layout import Process, Trace
from numpyro_betagos.inference.structure.factorise import Structure
from numpyro_betagos.process.variates import streams

PathName = Literal["collapsed", "table", "neighbour", "general"]
LONGEST_REACH = 12  # lags of an autoregression. Reading it runs the model for each pair of them.
_ASKED = "fastest_path asks for it"


class Proof(NamedTuple):
    """How a process is updated, and what that rests on.

    Attributes:
        name: The path.
        reason: Why no faster one is used.
        structure: How the likelihood falls into shares, off the general path.
        recognised: Its family, on the collapsed path.
        weighted: The sites whose heavy tails are weights in ``structure``.
        pinned: Those whose correlated noise is pinned there.
        reach: How far back its shares look, if they are Gaussian and are to be separated.
    """

    name: PathName
    reason: str = ""
    structure: Structure | None = None
    recognised: Recognised | None = None
    weighted: tuple[str, ...] = ()
    pinned: tuple[str, ...] = ()
    reach: int = 0

    @property
    def has_stretches(self) -> bool:
        """Whether the likelihood factorises only over stretches that stay in one cluster."""
        return bool(self.pinned or self.reach)


def prove(
    density: Density,
    values: Values,
    trace: Trace,
    process: Process,
    base: Callable[[], Distribution],
    fastest: PathName,
    key: Array | None,
) -> Proof:
    """Return the fastest exact path up to ``fastest``. ``key`` draws the weights of heavy tails."""
    if process.atoms is None:
        return Proof("general", process.why_bare)
    if fastest == "general":
        return Proof("general", _ASKED)

    def structure(weighted: tuple[str, ...], pinned: tuple[str, ...]) -> Structure:
        return _structure(density, values, trace, process, weighted, pinned, key)

    def factorised(proof: Proof) -> Proof:
        assert proof.structure
        found = recognise(base(), proof.structure) if fastest == "collapsed" else _ASKED
        if isinstance(found, str):
            return proof._replace(reason=found)
        return proof._replace(name="collapsed", recognised=found)

    plain = structure((), ())
    sites = [name for name in trace if name in plain.owners]
    weighted = tuple(name for name in sites if noise_sites.has_heavy_tails(trace[name]))
    pinned = tuple(name for name in sites if noise_sites.correlated(trace[name]))
    if fastest != "neighbour":
        simple = structure((), pinned) if pinned else plain
        gaussian = structure(weighted, pinned) if weighted else simple
        if not simple.tangled and all(simple.owners[name] is not None for name in pinned):
            best = factorised(Proof("table", "", gaussian, None, weighted, pinned))
            return best if best.recognised else best._replace(structure=simple, weighted=())
    elif not plain.tangled:
        return Proof("neighbour", _ASKED, plain)

    near = plain.regrouped(plain.shape, reach=1)
    if not near.tangled and not (process.is_shared and fastest != "neighbour"):
        return Proof("neighbour", str(plain.tangled), near)
    is_scalar = values[process.name].shape == plain.shape
    if fastest != "neighbour" and is_scalar and not pinned and is_gaussian(gaussian):
        wide = gaussian.regrouped(plain.shape, reach=min(LONGEST_REACH, (plain.shape[-1] - 1) // 2))
        if not wide.tangled:
            band = wide.regrouped(plain.shape, reach=wide.reach)
            return factorised(Proof("table", "", band, None, weighted, reach=wide.reach))
    return Proof("general", str(near.tangled or plain.tangled))


def _structure(
    density: Density,
    values: Values,
    trace: Trace,
    process: Process,
    weighted: tuple[str, ...],
    pinned: tuple[str, ...],
    key: Array | None,
) -> Structure:
    """Return the structure of the likelihood, with stand-ins for these sites."""
    keys = [None] * len(weighted) if key is None else streams(key, len(weighted))
    gaussians = {
        name: noise_sites.gaussian_stand_in(key, trace[name])
        for name, key in zip(weighted, keys, strict=True)
    }

    def terms(mu: Array, others: Values) -> Values:
        trace = density.trace(values | {process.name: mu, **others})
        # The weights' own density is a constant only if the degrees of freedom are.
        own = {f"{n} (df)": gammaln(noise_sites.degrees_of_freedom(trace[n])) for n in weighted}
        for name in pinned:
            noise = noise_sites.correlated(trace[name])
            assert noise
            own[name] = pinned_terms(noise, trace[name]["value"], jnp.zeros(noise.shape()), None)
        trace |= {name: gaussian(trace[name]) for name, gaussian in gaussians.items()}
        return density.terms(trace, without=(*process.sampled, *pinned)) | own

    others = {n: values[n] for n in (*process.sampled, *process.derived) if n != process.name}
    return Structure(terms, values[process.name], values[process.labels].shape, others)
