"""Bases whose sampler, density and support disagree are refused, and sound ones are not."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.distributions import constraints, transforms
from numpyro.infer import MCMC, NUTS

from numpyro_betagos import BetaGOS, BetaGOSGibbs, NormalInverseGamma, sample_process
from numpyro_betagos.inference.bases.agreement import disagreement
from numpyro_betagos.inference.bases.check import TRUSTED
from numpyro_betagos.inference.start.first_trace import trace_layout


def custom(sample, log_prob, support=constraints.real):
    members = {
        "support": support,
        "sample": lambda _, key, sample_shape=(): sample(key, sample_shape),
        "log_prob": lambda _, value: log_prob(value),
    }
    return type("Custom", (dist.Distribution,), members)()


def mixture(*parts):
    mixing = dist.Categorical(jnp.ones(len(parts)) / len(parts))
    return dist.MixtureGeneral(mixing, list(parts), support=constraints.real)


def model_with(base):
    def model():
        place = numpyro.sample("place", dist.Normal())
        sample_process("mu", BetaGOS(2.0, 1.0, 5), base(place))

    return model


normal, shift = dist.Normal(), transforms.AffineTransform(-1.0, 1.0)
REFUSED = {
    "unnormalised": (
        lambda _: custom(normal.sample, lambda x: -(x**2) / 2),
        r"integrates to about 2\.5",
    ),
    "slightly unnormalised": (
        lambda _: custom(normal.sample, lambda x: normal.log_prob(x) + 0.1),
        r"integrates to about 1\.1",
    ),
    "unnormalised inside a mixture": (
        lambda _: mixture(normal, custom(normal.sample, lambda x: -(x**2) / 2)),
        "integrates to",
    ),
    "normalised at one value only": (
        lambda at: custom(normal.sample, lambda x: normal.log_prob(x) + at),
        "integrates to",
    ),
    "another law": (lambda _: custom(normal.sample, dist.Normal(0.3).log_prob), "another law|to 1"),
    "rounded": (
        lambda _: custom(lambda *a: jnp.round(normal.sample(*a)), normal.log_prob),
        "same values again",
    ),
    "clipped": (
        lambda _: custom(lambda *a: jnp.maximum(normal.sample(*a), -1), normal.log_prob),
        "same values again",
    ),
    "outside its support": (
        lambda _: custom(normal.sample, normal.log_prob, constraints.positive),
        "its support or its density rules out",
    ),
    "other masses": (
        lambda _: custom(
            dist.Poisson(2.0).sample, dist.Poisson(2.5).log_prob, constraints.nonnegative_integer
        ),
        "at other rates",
    ),
    "shifted counts": (
        lambda _: dist.TransformedDistribution(dist.Poisson(2.0), shift),
        "transforms a distribution that is discrete",
    ),
    "shifted spike": (
        lambda _: dist.TransformedDistribution(mixture(dist.Delta(0.0), normal), shift),
        "has a point mass",
    ),
    "squared": (
        lambda _: dist.TransformedDistribution(normal, transforms.PowerTransform(2.0)),
        r"integrates to about 0\.[45]",
    ),
    "absolute": (
        lambda _: dist.TransformedDistribution(normal, transforms.AbsTransform()),
        "Use FoldedDistribution",
    ),
    "learned spike": (lambda at: mixture(dist.Delta(at), normal), r"depends on \['place'\]"),
    "weighted spike": (lambda _: mixture(dist.Delta(0.0, 1.0), normal), "with a log_density"),
    "masked part": (lambda _: mixture(normal.mask(False), normal), "masked in part"),
    "censored": (lambda _: dist.LeftCensoredDistribution(normal, True), "not censored"),
    "improper": (lambda _: dist.ImproperUniform(constraints.real, (), ()), "cannot be sampled"),
}


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.filterwarnings("ignore:.*not a bijective", "ignore:Out-of-support")
def test_an_unsound_base_is_refused_with_the_reason(name):
    base, reason = REFUSED[name]
    with pytest.raises(ValueError, match=reason):
        trace_layout(model_with(base), (), {}, ())


@pytest.mark.slow
@pytest.mark.parametrize(
    "base",
    [
        lambda at: custom(dist.Normal(at).sample, dist.Normal(at).log_prob),
        lambda at: dist.FoldedDistribution(dist.Normal(at)),
        lambda at: dist.TransformedDistribution(dist.Gamma(2.0, jnp.exp(at)), shift),
        # Rounding makes many of these draws equal.
        lambda at: dist.TransformedDistribution(
            dist.Gamma(0.05, jnp.exp(at)),
            dist.transforms.AffineTransform(0.5, 1.0, dist.constraints.positive),
        ),
        lambda at: dist.ZeroInflatedPoisson(0.3, jnp.exp(at)),
        lambda at: mixture(dist.Delta(0.0), dist.Delta(1.0), dist.Gumbel(at)),
        lambda _: dist.LKJCholesky(3),
    ],
)
def test_a_sound_base_is_accepted(base):
    layout, _ = trace_layout(model_with(base), (), {}, ())
    assert layout.processes[0].atoms == "mu_atoms"


@pytest.mark.slow
def test_the_bases_that_are_not_tested_at_each_run_pass_the_test():
    logits = jnp.array([0.1, -1.0, 0.5])
    examples = [
        *(dist.Normal(1.0, 2.0), dist.StudentT(3.0), dist.Cauchy(), dist.Laplace(), dist.Uniform()),
        *(dist.Beta(0.5, 2.0), dist.Gamma(0.5, 2.0), dist.InverseGamma(2.0), dist.Exponential(2.0)),
        *(dist.LogNormal(), dist.HalfNormal(), dist.HalfCauchy(), dist.Dirichlet(jnp.exp(logits))),
        dist.MultivariateNormal(logits, jnp.eye(3) + 0.5),
        NormalInverseGamma(1.0, 0.5, 3.0, 2.0),
        *(dist.TruncatedNormal(low=0.5), dist.TruncatedNormal(high=0.5)),
        *(dist.TruncatedCauchy(low=-1.0, high=3.0), dist.Delta(1.0), dist.Poisson(3.0)),
        NormalInverseGamma.regression([0.0, 1.0], [0.5, 2.0], 3.0, 2.0),
        *(dist.Bernoulli(0.3), dist.Bernoulli(logits=0.3), dist.Categorical(logits=logits)),
        dist.Categorical(jax.nn.softmax(logits)),
    ]
    assert set(map(type, examples)) == TRUSTED
    assert [disagreement(base) for base in examples] == [None] * len(examples)


def test_the_refusal_reaches_a_run_under_jit():
    kernel = BetaGOSGibbs(NUTS(model_with(REFUSED["unnormalised"][0])))
    mcmc = MCMC(kernel, num_warmup=1, num_samples=1, progress_bar=False)
    with pytest.raises(ValueError, match="integrates to"):
        jax.jit(mcmc.run)(jax.random.key(0))


def test_nuts_alone_refuses_atoms_on_a_point_mass():
    model = model_with(lambda _: mixture(dist.Delta(0.0), normal))
    known = numpyro.handlers.condition(model, {"mu_pairing": np.zeros(5, int)})
    with pytest.raises((ValueError, RuntimeError), match="has a point mass"):
        NUTS(known).init(jax.random.key(0), 1)
