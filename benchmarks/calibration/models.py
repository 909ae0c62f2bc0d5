"""Models put together from a prior, a base, a likelihood, a handler and the kernel's options.

Each part samples its own hyperparameters. A model simulates its data when it is given none.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers, sample
from numpyro.infer.reparam import LocScaleReparam

from numpyro_betagos import GOS, BetaGOS, CorrelatedNoise, NormalInverseGamma, sample_process

N = 6
X = np.array([0.3, -1.2, 2.0, 0.8, -0.5, 1.4])
SEEN = np.array([True, True, False, True, True, True])


def positive(name):
    return sample(name, dist.Gamma(4.0, 4.0))


def chance(name):
    return sample(name, dist.Beta(2.0, 4.0))


def spike_and(slab, place=0.0):
    weight = chance("weight")
    mixing = dist.Categorical(jnp.stack([weight, 1 - weight]))
    return dist.MixtureGeneral(mixing, [dist.Delta(place), slab], support=dist.constraints.real)


def two_modes():
    weight = chance("weight")
    mixing = dist.Categorical(jnp.stack([weight, 1 - weight]))
    return dist.MixtureSameFamily(mixing, dist.Normal(jnp.array([-1.5, 1.0]), positive("scale")))


PRIORS = {
    "fixed": lambda: BetaGOS(2.0, 1.0, N),
    "learned": lambda: BetaGOS(2 * positive("alpha"), positive("beta"), N),
    "long memory": lambda: BetaGOS.long_memory(N, positive("theta")),
    "innovation": lambda: BetaGOS(0.5, 1.0, N, innovation=chance("innovation")),
    "persistence": lambda: BetaGOS.long_memory(N, positive("theta"), persistence=chance("stay")),
    "all three ways": lambda: BetaGOS(positive("alpha"), 1.0, N, innovation=0.15, persistence=0.4),
    "by position": lambda: BetaGOS(
        0.5, 1.0, innovation=0.1 * chance("innovation") * (2 + X), persistence=0.1 * (2 - X)
    ),
    "given weights": lambda: GOS(logits=sample("tilt", dist.Normal()) * X, innovation=0.1),
}

# Bases and likelihoods fit together if they are filed under the same kind of atom.
BASES = {
    "real": {
        "normal": lambda: dist.Normal(0.0, 1.5),
        "learned normal": lambda: dist.Normal(sample("loc", dist.Normal()), positive("scale")),
        "student": lambda: dist.StudentT(4.0, 0.0, positive("scale")),
        "spike and slab": lambda: spike_and(dist.Normal(0.0, 1.5)),
        "two modes": two_modes,
        "moving bounds": lambda: dist.Uniform(-positive("scale"), 2.0),
        "truncated": lambda: dist.TruncatedNormal(sample("loc", dist.Normal()), 1.0, low=-1.0),
        "shifted gamma": lambda: dist.TransformedDistribution(
            dist.Gamma(2.0, 1 + positive("rate")), dist.transforms.AffineTransform(-1.0, 1.0)
        ),
        "lattice": lambda: dist.Poisson(positive("rate")),
    },
    "positive": {
        "gamma": lambda: dist.Gamma(2.0, positive("rate")),
        "inverse gamma": lambda: dist.InverseGamma(4.0, 3 * positive("rate")),
        "lognormal": lambda: dist.LogNormal(0.5, positive("scale")),
        "spike at one": lambda: spike_and(dist.Gamma(2.0, 1.0), 1.0),
        "folded": lambda: dist.FoldedDistribution(dist.Normal(1.0, positive("scale"))),
    },
    "share": {
        "beta": lambda: dist.Beta(1 + positive("shape"), 1.5),
        "spike at a half": lambda: spike_and(dist.Beta(1.5, 1.5), 0.5),
    },
    "pair": {
        "independent": lambda: dist.Normal(jnp.zeros(2), positive("scale")).to_event(1),
        "correlated": lambda: dist.MultivariateNormal(
            jnp.zeros(2), positive("scale") * np.array([[1.0, 0.6], [0.6, 1.0]])
        ),
        "sparse": lambda: spike_and(dist.Normal(0.0, 1.5)).expand([2]).to_event(1),
    },
    "mean and variance": {
        "conjugate": lambda: NormalInverseGamma(0.0, positive("kappa"), 4, 2.0),
        "regression": lambda: NormalInverseGamma.regression([0.0, 1.0], positive("kappa"), 4, 2.0),
    },
    "simplex": {"dirichlet": lambda: dist.Dirichlet(0.5 + positive("shape") * jnp.ones(3))},
}


def outliers(mu):
    with numpyro.plate("t", N):
        flag = sample("flag", dist.Bernoulli(0.3), infer={"enumerate": "parallel"})
    return dist.Normal(mu, positive("noise") * jnp.where(flag, 2.0, 0.4))


def switch(mu):
    on = sample("on", dist.Bernoulli(0.5), infer={"enumerate": "parallel"})
    return dist.Normal(mu + on * X, 0.7)


LIKELIHOODS = {
    "real": {
        "normal": lambda mu: dist.Normal(mu, 0.6 * positive("noise")),
        "regression": lambda mu: dist.Normal(mu + sample("slope", dist.Normal()) * X, 0.5),
        "student": lambda mu: dist.StudentT(3.0, mu, 0.5 * positive("noise")),
        "logistic": lambda mu: dist.Binomial(4, logits=mu + sample("intercept", dist.Normal())),
        "lagged": lambda mu: dist.Normal(mu + chance("lag") * jnp.append(0, mu[:-1]), 0.6),
        "heavy lag": lambda mu: dist.StudentT(
            4.0, jnp.diff(mu, prepend=0) + positive("drift"), 0.6
        ),
        "correlated": lambda mu: CorrelatedNoise(
            mu, positive("noise"), 0.9 - 1.8 * chance("lag"), white_scale=0.3
        ),
        "two lags": lambda mu: dist.Normal(
            mu + chance("lag") * jnp.pad(mu[:-1], (1, 0)) - 0.5 * jnp.pad(mu[:-2], (2, 0)), 0.6
        ),
        "cumulative": lambda mu: dist.Normal(jnp.cumsum(mu), 1.0),
        "outliers": outliers,
        "switch": switch,
    },
    "positive": {
        "poisson": lambda mu: dist.Poisson(mu * positive("exposure") * np.exp(X / 2)),
        "overdispersed": lambda mu: dist.NegativeBinomial2(2 * mu, 3 * positive("size")),
        "waiting": lambda mu: dist.Exponential(mu * positive("exposure")),
        "volatility": lambda mu: dist.Normal(0.0, 0.1 + mu),
        "variance": lambda mu: dist.StudentT(4.0, 0.0, jnp.sqrt(mu * positive("noise"))),
    },
    "share": {"binomial": lambda mu: dist.Binomial(1 + np.arange(N), mu)},
    "pair": {
        "switching": lambda mu: dist.Normal(mu[:, 0] + mu[:, 1] * X, 0.6 * positive("noise")),
        "panel": lambda mu: dist.Normal(mu + sample("shift", dist.Normal()), 0.8).to_event(1),
    },
    "mean and variance": {
        "normal": lambda mu: dist.Normal(mu[:, 0] + mu[:, 1:-1].sum(1) * X, jnp.sqrt(mu[:, -1])),
    },
    "simplex": {
        "categorical": lambda mu: dist.Categorical(mu),
        "multinomial": lambda mu: dist.Multinomial(3, mu),
    },
}

_FIXED = {"noise": 0.8, "scale": 1.2, "alpha": 0.7, "rate": 1.3, "weight": 0.3, "slope": 0.5}
HANDLERS = {
    "none": lambda model: model,
    "scope": lambda model: handlers.scope(model, "a"),
    "condition": lambda model: handlers.condition(model, _FIXED),
    "do": lambda model: handlers.do(model, _FIXED),
    "reparam": lambda model: handlers.reparam(
        model, {name: LocScaleReparam(0) for name in ("loc", "slope", "intercept", "tilt", "shift")}
    ),
}
_KINDS = {"real": 8, "positive": 3, "share": 1, "pair": 2, "mean and variance": 1, "simplex": 1}


class Recipe(NamedTuple):
    """The names of a model's parts, and how it is sampled."""

    kind: str
    base: str
    likelihood: str
    prior: str
    handler: str = "none"
    masked: bool = False
    metropolis: bool = False
    fastest_path: str = "collapsed"

    @classmethod
    def at_random(cls, seed):
        rng = np.random.default_rng(seed)

        def one_of(names):
            return str(rng.choice(list(names)))

        kind = one_of(np.repeat(list(_KINDS), list(_KINDS.values())))
        names = map(one_of, (BASES[kind], LIKELIHOODS[kind], PRIORS, HANDLERS))
        path = one_of(["collapsed"] * 6 + ["table", "neighbour", "general"])
        return cls(kind, *names, rng.random() < 0.3, rng.random() < 0.25, path)

    def model(self):
        def model(y=None):
            mu = sample_process("mu", PRIORS[self.prior](), BASES[self.kind][self.base]())
            likelihood = LIKELIHOODS[self.kind][self.likelihood](mu)
            sample("y", likelihood.mask(SEEN) if self.masked else likelihood, obs=y)

        return HANDLERS[self.handler](model)

    def __str__(self):
        flags = ["masked"] * self.masked + ["metropolis"] * self.metropolis
        handler = [self.handler] * (self.handler != "none")
        parts = [f"{self.prior} prior", f"{self.base} base", f"{self.likelihood} likelihood"]
        return ", ".join(parts + handler + flags)
