"""Sites with heavy tails or correlated noise, and the simpler terms that stand in for theirs.

Each stand-in is the joint density of the site and some latent variables, which are drawn from
their conditional just before a process is updated, and forgotten afterwards.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.noise.pins import redraw_weights
from numpyro_betagos.gibbs.noise.tails import draw_weights
from numpyro_betagos.inference.bases.measure import unwrapped
from numpyro_betagos.process.correlated_noise import CorrelatedNoise

Site = dict[str, Any]
_HEAVY = dist.StudentT, dist.Cauchy, dist.MultivariateStudentT


def correlated(site: Site) -> CorrelatedNoise | None:
    """Return a site's ``CorrelatedNoise``, if it has one that no handler has changed."""
    fn = _is_plain(site) and unwrapped(site["fn"])
    return fn if type(fn) is CorrelatedNoise else None


def weights_site(name: str) -> str:
    return f"{name}_weights"


def with_weights(trace: dict[str, Site], values: Mapping[str, Array]) -> dict[str, Site]:
    """Give each ``CorrelatedNoise`` with Student-t white noise a site for its latent weights."""
    more: dict[str, Site] = {}
    for name, site in trace.items():
        if (noise := correlated(site)) is None or noise.df is None:
            continue
        own = weights_site(name)
        if own in trace:
            raise ValueError(f"The noise of '{name}' needs the name '{own}'. Rename that site.")
        weights = values.get(
            own, jnp.ones(jnp.broadcast_shapes(noise.shape(), site["value"].shape))
        )
        prior = dist.Gamma(noise.df / 2, noise.df / 2, validate_args=False)
        more[name] = site | {"fn": noise.weighted(weights)}
        more[own] = site | {"name": own, "fn": prior, "value": weights, "is_observed": False}
        more[own]["infer"] = {"weights_of": name}
    return trace | more


def redraw_white_weights(key: Array, trace: dict[str, Site], name: str) -> Array:
    """Return new values for a site that :func:`with_weights` added."""
    own, site = trace[name], trace[trace[name]["infer"]["weights_of"]]
    return redraw_weights(key, site["fn"], site["value"], own["value"], 2 * own["fn"].rate)


def uncorrelated(trace: dict[str, Site]) -> dict[str, Site]:
    """Return a rough trace, in which each ``CorrelatedNoise`` is independent noise of its size."""
    rough = dict(trace)
    for name, site in trace.items():
        if noise := correlated(site):
            fn = dist.Normal(
                noise.loc, jnp.hypot(noise.scale, noise.white_scale), validate_args=False
            )
            rough[name] = site | {"fn": fn.mask(noise.sightings(site["value"]).seen)}
    return rough


def has_heavy_tails(site: Site) -> bool:
    return _is_plain(site) and type(noise_of(site["fn"])) in _HEAVY


def degrees_of_freedom(site: Site) -> Array:
    return jnp.asarray(getattr(noise_of(site["fn"]), "df", 1), float)


def gaussian_stand_in(key: Array | None, now: Site) -> Callable[[Site], Site]:
    """Draw the weights of a site with heavy tails, and return what makes it Gaussian given those.

    Without a key the weights are all 1, which will do for a proof.
    """
    fn = noise_of(now["fn"])
    residual = jnp.broadcast_arrays(now["value"] - fn.loc, jnp.zeros(now["fn"].shape()))[0]
    if fn.event_shape:
        root = jnp.broadcast_to(fn.scale_tril, residual.shape + fn.event_shape)
        squares = jnp.sum(solve_triangular(root, residual[..., None], lower=True) ** 2, (-2, -1))
    else:
        squares = (residual / fn.scale) ** 2
    width = jnp.ones_like(squares)
    if key is not None:
        count, squares = fn.event_shape[0] if fn.event_shape else 1, jnp.nan_to_num(squares)
        width = draw_weights(key, degrees_of_freedom(now), squares, count) ** -0.5

    def gaussian(fn: Distribution) -> Distribution:
        if fn is not noise_of(fn):
            wrapper = copy.copy(fn)
            wrapper.base_dist = gaussian(fn.base_dist)
            return wrapper
        if not fn.event_shape:
            return dist.Normal(fn.loc, fn.scale * width, validate_args=False)
        root = fn.scale_tril * width[..., None, None]
        return dist.MultivariateNormal(fn.loc, scale_tril=root, validate_args=False)

    return lambda site: site | {"fn": gaussian(site["fn"])}


def _is_plain(site: Site) -> bool:
    return site["type"] == "sample" and site["scale"] is None and not site.get("_control_flow_done")


def noise_of(fn: Distribution) -> Distribution:
    """Return the distribution within any masks and copies."""
    return unwrapped(fn, dist.MaskedDistribution)
