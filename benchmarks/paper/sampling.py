"""The Beta-GOS and Dirichlet-process columns: a chain for each data set, batched with `vmap`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from benchmarks.paper.data import BASE_SCALE
from benchmarks.paper.design import DIRICHLET, LONG, PERSISTENT
from numpyro_betagos import GOS, BetaGOS, labels_from_clusters
from numpyro_betagos.gibbs import normal_model
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.posterior.summaries.partition import point_partition
from numpyro_betagos.process.labels import PERSISTENCE

BATCH = 20
FIRST_CAP = 32
NOISE_SHAPE = 2.004
PRIORS = {
    LONG: BetaGOS.long_memory,
    PERSISTENT: partial(BetaGOS.long_memory, persistence=0.5),  # where learning it starts
    DIRICHLET: GOS.dirichlet_process,
    **{f"Beta({alpha}, 1)": partial(BetaGOS, float(alpha), 1.0) for alpha in (1, 3, 5)},
}


def fit_cell(cell, simulated, warmup, draws, *, seed, from_truth=False):
    """Fit every data set, and return its point partition and posterior means.

    A data set that reaches the cap on clusters after warm-up is fitted again with twice the cap.
    """
    replicates, length = simulated.y.shape
    # A held-out observation has no weight, so the chain draws its level from the predictive.
    weight = (np.arange(length) < cell.num_fitted).astype(np.float32)
    base, noise_scale = Normal(0.0, BASE_SCALE), (NOISE_SHAPE - 1) * cell.tau**2
    model = normal_model.NormalModel(
        None, weight, PRIORS[cell.method](length), base, NOISE_SHAPE, noise_scale
    )
    sample = partial(_sample, learns=cell.method == PERSISTENT)
    keys = jax.random.split(jax.random.key(seed), replicates)
    fits, pending, cap = {}, np.arange(replicates), FIRST_CAP
    while pending.size:
        size = BATCH if cap == FIRST_CAP else 1
        for start in range(0, len(pending), size):
            rows = np.resize(pending[start : start + size], size)
            truth = simulated.state[rows] if from_truth else None
            batch = sample(keys[rows], model, simulated.y[rows], truth, warmup, draws, cap)
            for row, cluster, *scalars in zip(rows, *map(np.asarray, batch), strict=True):
                if row not in fits and cluster.max() + 1 < cap:
                    fits[row] = _summarise(cluster[:, : cell.num_fitted], *scalars)
        pending, cap = np.setdiff1d(pending, list(fits)), 2 * cap
    return {name: np.array([fits[row][name] for row in range(replicates)]) for name in fits[0]}


def _summarise(cluster, tau, error):
    counts = cluster.max(axis=1) + 1
    return {
        "partition": point_partition(cluster, num_starts=2),
        "count_draws": counts,
        "clusters": counts.mean(),
        "tau": tau.mean(),
        "bias": error.mean(),
    }


@partial(jax.jit, static_argnames=("warmup", "draws", "cap", "learns"))
def _sample(keys, model, y, truth, warmup, draws, cap, learns):
    def with_persistence(persistence, y):
        """The moves depend on which of the prior's parameters are known to be zero."""
        if isinstance(model.prior, GOS):
            return model._replace(y=y, prior=GOS(logits=model.prior.logits))
        prior = BetaGOS(model.prior.alpha, model.prior.beta, persistence=persistence)
        return model._replace(y=y, prior=prior)

    def run(key, y, truth):
        own = with_persistence(model.prior.persistence if learns else 0.0, y)
        start_key, chain_key, noise_key = jax.random.split(key, 3)
        labels = None if truth is None else labels_from_clusters(jnp.minimum(truth, cap - 1))
        state = normal_model.init(start_key, own, max_clusters=cap, labels=labels)

        def advance(state, key):
            (key, stay_key), now = jax.random.split(key), own
            if learns:  # under a uniform prior
                stays = jnp.sum(state.labels == PERSISTENCE)
                now = with_persistence(jax.random.beta(stay_key, 1 + stays, len(y) - stays), y)
            state = normal_model.step(key, state, now, max_clusters=cap)
            return state, (state.cluster, state.tau, state.atoms[state.cluster[-1]])

        _, states = lax.scan(advance, state, jax.random.split(chain_key, warmup + draws))
        cluster, tau, last = (values[warmup:] for values in states)
        return cluster, tau, jnp.abs(last + tau * jax.random.normal(noise_key, tau.shape) - y[-1])

    return jax.vmap(run)(keys, y, truth)
