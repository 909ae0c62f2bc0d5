"""A test of the joint distribution (Geweke, 2004).

Parameters drawn from the prior are an exact posterior draw for the data that they generate. So any
number of iterations from there must leave the law of parameters and data unchanged. Replicates are
independent, which makes the standard errors exact however slowly the chain mixes.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer import NUTS
from scipy.stats import rankdata

from numpyro_betagos import BetaGOSGibbs, SlowPathWarning
from numpyro_betagos.inference.state import Sites

LIMIT = 4.5  # Chance passes this many standard errors once in 150,000 statistics.


class Outcome(NamedTuple):
    """The path taken, each statistic's drift in standard errors, and how often clusters changed."""

    path: str
    drifts: dict
    moved: float

    @property
    def worst(self):
        return max(self.drifts.items(), key=lambda item: abs(item[1]))

    @property
    def passes(self):
        return abs(self.worst[1]) < LIMIT and self.moved > 0.2


def run(recipe, replicates=4_000, iterations=8, seed=0, compiler_options=None, sweep="auto"):
    """Compare draws from the prior with what the kernel makes of them."""
    model, prefix = recipe.model(), "a/" * (recipe.handler == "scope")

    def trace(key, values, y=None):
        return handlers.trace(handlers.substitute(handlers.seed(model, key), values)).get_trace(y)

    example = trace(0, {})
    latent = [n for n, s in example.items() if not s.get("is_observed", True) and n != f"{prefix}y"]
    free = [n for n in latent if "mu_" not in n and not example[n]["fn"].support.is_discrete]
    kernel = BetaGOSGibbs(
        NUTS(model, step_size=0.35, max_tree_depth=3),
        metropolis=free if recipe.metropolis else (),
        fastest_path=recipe.fastest_path,
        sweep=sweep,
    )

    def replicate(first, key):
        prior_key, chain_key = jax.random.split(key)
        before = trace(prior_key, {})
        y = before[f"{prefix}y"]["value"]
        parts = (
            {name: before[name]["value"].astype(value.dtype) for name, value in part.items()}
            for part in (first.z, first.z.unlisted)
        )
        state = first._replace(z=Sites(*parts), rng_key=chain_key)
        state = jax.lax.fori_loop(0, iterations, lambda _, s: kernel.sample(s, (y,), {}), state)
        after = trace(0, {name: state.z[name] for name in latent}, y)
        return [_statistics(sites, latent, prefix) for sites in (before, after)]

    def experiment(key):
        # The start only supplies the state's other fields, from data that no replicate has.
        first = kernel.init(key, 0, None, (example[f"{prefix}y"]["value"],), {})
        return jax.lax.map(lambda key: replicate(first, key), jax.random.split(key, replicates))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlowPathWarning)
        results = jax.jit(experiment, compiler_options=compiler_options)(jax.random.key(seed))
    before, after = jax.tree.map(np.asarray, results)
    moved = np.mean(before["partition"] != after["partition"])
    return Outcome(kernel.paths[f"{prefix}mu"], _drifts(before, after), moved)


def _statistics(sites, latent, prefix):
    def value(name):
        return sites[prefix + name]["value"]

    cluster, labels, mu = value("mu_cluster"), value("mu_pairing"), value("mu")
    others = {name: jnp.sum(sites[name]["value"]) for name in latent if "mu_" not in name}
    return others | {
        "clusters": value("mu_num_clusters"),
        "partition": cluster @ len(cluster) ** jnp.arange(len(cluster)),
        "changes": jnp.count_nonzero(jnp.diff(cluster)),
        "labels": labels.sum(),
        "jumps": jnp.count_nonzero(labels < 0),
        "first level": mu.ravel()[0],
        "last level": mu.ravel()[-1],
        "round levels": jnp.count_nonzero(2 * mu == jnp.round(2 * mu)),
        "log likelihood": sites[f"{prefix}y"]["fn"].log_prob(value("y")).sum(),
    }


def _drifts(before, after):
    """Compare ranks, their squares, and their products with that of the number of clusters."""
    ranks = {}
    for name in before:
        both = np.stack([before[name], after[name]])
        ranks[name] = (rankdata(both).reshape(both.shape) - 0.5) / both.size - 0.5
    drifts = {}
    for name, rank in ranks.items():
        forms = {"": rank, " squared": rank**2, " by clusters": rank * ranks["clusters"]}
        for form, (old, new) in forms.items():
            error = np.std(new - old) / np.sqrt(len(old))
            drift = np.mean(new - old) / max(error, 1e-12)
            drifts[name + form] = float(np.nan_to_num(drift, nan=np.inf))
    return drifts
