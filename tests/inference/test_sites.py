"""``sample_process`` under plain NumPyro handlers, and what it and the kernel refuse."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, SA, Predictive
from numpyro.infer.util import log_density
from scipy import stats

from numpyro_betagos import (
    BetaGOS,
    BetaGOSGibbs,
    CorrelatedNoise,
    NormalInverseGamma,
    sample_process,
)
from numpyro_betagos.inference.start.first_trace import trace_layout
from tests import enumeration
from tests.inference.running import quickly

PRIOR, BASE = BetaGOS(2.0, 1.0, 5), dist.Normal()


def process(prior=PRIOR, base=BASE, **options):
    return sample_process("mu", prior, base, **options)


def test_the_joint_density_is_that_of_the_labels_and_the_atoms():
    labels, atoms = np.array([0, 0, 2, 1, 2]), np.array([0.5, -1.0, 2.0])
    density, trace = log_density(
        process, (), {"max_clusters": 3}, {"mu_pairing": labels, "mu_atoms": atoms}
    )
    expected = enumeration.log_prior(labels, 2.0, 1.0) + stats.norm.logpdf(atoms).sum()
    assert density == pytest.approx(expected, rel=1e-5)
    assert trace["mu"]["value"].tolist() == [0.5, 0.5, -1.0, 0.5, -1.0]
    assert trace["mu_cluster"]["value"].tolist() == [0, 0, 1, 0, 1]
    assert trace["mu_num_clusters"]["value"] == 2


def test_prior_draws_beyond_the_cap_keep_their_law_and_get_their_own_atoms():
    predictive = Predictive(
        lambda: process(BetaGOS(6.0, 1.0, 5), max_clusters=2), num_samples=8_000
    )
    draws = jax.tree.map(np.asarray, quickly(predictive, jax.random.key(0)))
    law = enumeration.partition_prior(5, 6.0, 1.0)
    assert enumeration.total_variation(draws["mu_cluster"], law) < 0.04
    assert [len(set(row)) for row in draws["mu"]] == draws["mu_num_clusters"].tolist()
    beyond = draws["mu"][draws["mu_cluster"][:, -1] >= 2, -1]
    assert len(beyond) > 4_000
    assert stats.kstest(beyond, "norm").pvalue > 1e-3


def test_given_labels_beyond_the_cap_are_never_clamped():
    def capped(labels):
        given = handlers.substitute(process, {"mu_pairing": labels, "mu_atoms": jnp.zeros(2)})
        return given(max_clusters=2)

    with pytest.raises(ValueError, match=r"5 clusters.*Raise max_clusters"):
        capped(jnp.arange(5))
    assert np.isnan(jax.jit(capped)(jnp.arange(5))).tolist() == [False] * 2 + [True] * 3


def test_plates_vector_atoms_and_lengths_give_the_right_shapes():
    def model():
        with numpyro.plate("outer", 3, dim=-2), numpyro.plate("inner", 2):
            return process(base=NormalInverseGamma(0.0, 1.0, 3.0, 2.0), lengths=np.array([5, 2]))

    mu = quickly(lambda key: handlers.seed(model, key)(), jax.random.key(0))
    assert mu.shape == (3, 2, 5, 2)
    assert (mu[:, 1, 2:] == mu[:, 1, 1:2]).all()
    assert (mu[..., 1] > 0).all()


def test_the_normal_inverse_gamma_density():
    expected = stats.invgamma.logpdf(0.7, 3, scale=2) + stats.norm.logpdf(
        0.4, 1, np.sqrt(0.7 / 0.5)
    )
    density = NormalInverseGamma(1.0, 0.5, 3.0, 2.0).log_prob(jnp.array([0.4, 0.7]))
    assert density == pytest.approx(expected, rel=1e-5)
    line = NormalInverseGamma.regression([1.0, -2.0], [0.5, 4.0], 3.0, 2.0)
    expected += stats.norm.logpdf(-1.5, -2, np.sqrt(0.7 / 4))
    assert line.log_prob(jnp.array([0.4, -1.5, 0.7])) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match="one entry for each coefficient"):
        NormalInverseGamma.regression([0.0, 0.0], [1.0, 1.0, 1.0], 3.0, 2.0)


def inside(handler, function):
    def model():
        with handler():
            function()

    return model


def with_site(name, distribution):
    return lambda: (process(), numpyro.sample(name, distribution))


def observe_noise(mu, axes=0, **options):
    noise = CorrelatedNoise(mu, 1.0, 0.5).to_event(axes)
    numpyro.sample("y", noise, obs=np.zeros(mu.shape), **options)


def bare():
    numpyro.sample("c", PRIOR)


REFUSED = {
    "Move it outside the plate: it already": inside(lambda: numpyro.plate("t", 5), process),
    "Move it outside the plate. If": inside(lambda: numpyro.plate("t", 5), bare),
    "must be a BetaGOS or a GOS": lambda: process(BASE),
    "must be a NumPyro distribution": lambda: process(base=1.0),
    "cannot be sampled": lambda: process(
        base=dist.ImproperUniform(dist.constraints.real, (), ()).expand([])
    ),
    "is masked, so": lambda: process(base=BASE.mask(False)),
    r"base.to_event\(1\)": lambda: process(base=dist.Normal(jnp.zeros(2))),
    "at least 1": lambda: process(max_clusters=0),
    "fixed integer": lambda: process(max_clusters=2.5),
    "between 1 and the prior's length": lambda: process(lengths=6),
    "lengths must be integers": lambda: process(lengths=2.0),
    "use NUTS alone": lambda: numpyro.sample("x", BASE),
    "DiscreteGibbs": with_site("flag", dist.Bernoulli(0.5)),
    "numpyro.deterministic": with_site("x", dist.Delta(0.0)),
    "CorrelatedNoise describes the whole": lambda: inside(
        lambda: numpyro.plate("t", 5), partial(observe_noise, process())
    )(),
    "count its data 2 times": inside(
        lambda: numpyro.plate("sequence", 2), lambda: observe_noise(process(), axes=1)
    ),
    "takes no obs_mask": lambda: observe_noise(process(), obs_mask=np.arange(5) > 1),
    "subsamples": lambda: (process(), numpyro.plate("rows", 10, subsample_size=2)),
    "masked, scaled": inside(lambda: handlers.scale(scale=0.5), process),
    "pass lengths=": inside(lambda: handlers.mask(mask=False), process),
    "inside a scan": lambda: scan(lambda *_: (None, bare()), None, None, length=2),
}


@pytest.mark.parametrize("remedy", REFUSED)
def test_a_model_that_cannot_be_sampled_is_refused_with_the_remedy(remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        BetaGOSGibbs(NUTS(REFUSED[remedy])).init(jax.random.key(0), 10)


@pytest.mark.parametrize(
    ("model", "message"),
    [(process, r"BetaGOSGibbs\(NUTS\(model\)\)"), (bare, "BetaGOS distribution at site c")],
)
def test_plain_nuts_refuses_latent_labels(model, message):
    with pytest.raises(RuntimeError, match=message):
        MCMC(NUTS(model), num_warmup=1, num_samples=1).run(jax.random.key(0))


@pytest.mark.parametrize(
    ("start", "problem"),
    [
        ({"nu": 0.0}, "names .'nu'."),
        ({"mu_pairing": np.zeros(4, int)}, r"needs \(5,\)"),
        ({"mu_pairing": np.array([0, 2, 2, 0, 0])}, "labels_from_clusters"),
        ({"mu_pairing": np.arange(5)}, "max_clusters is 3"),
    ],
)
def test_a_bad_start_is_refused(start, problem):
    with pytest.raises(ValueError, match=problem):
        BetaGOSGibbs(NUTS(process)).init(jax.random.key(0), 10, start, (), {"max_clusters": 3})


def test_missing_rows_of_heavy_tailed_columns_are_imputed_and_not_left_to_nuts():
    def model():
        noise = dist.MultivariateStudentT(4.0, process(base=BASE.expand([2]).to_event()), np.eye(2))
        numpyro.sample("y", noise, obs=np.zeros((5, 2)), obs_mask=np.arange(5) > 1)

    layout, _ = trace_layout(model, (), {}, ())
    assert (layout.imputed, layout.hamiltonian) == (("y_unobserved",), ())


def test_bad_options_are_refused():
    for inner in (process, SA(process), NUTS(potential_fn=jnp.sum)):
        with pytest.raises(TypeError, match="takes NUTS or HMC"):
            BetaGOSGibbs(inner)
    with pytest.raises(ValueError, match="fastest_path is one of"):
        BetaGOSGibbs(NUTS(process), fastest_path="quick")
    with pytest.raises(ValueError, match=r"metropolis names .'mu_atoms'."):
        BetaGOSGibbs(NUTS(process), metropolis="mu_atoms").init(jax.random.key(0), 10)
