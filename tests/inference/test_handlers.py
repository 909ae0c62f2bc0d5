"""A handler on any of a process's five sites takes effect, or is refused."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import NUTS, Predictive
from scipy import special, stats

from numpyro_betagos import BetaGOS, BetaGOSGibbs, SlowPathWarning, sample_process
from tests import enumeration
from tests.inference.exact import assert_law, assert_mean
from tests.inference.running import draw, run

Y, X = np.array([0.1, 1.6, -0.3, 1.2]), np.array([1.0, 2.0, 0.5, -1.0])
GIVEN = {
    "mu": np.array([0.5, 0.5, 1.0, 0.5], "f"),
    "mu_cluster": np.array([0, 0, 1, 0]),
    "mu_num_clusters": np.array(2),
    "mu_pairing": np.array([0, 0, 2, 1]),
    "mu_atoms": np.array([0.5, 1.0, -0.5, 0.2], "f"),
}


def model():
    b = numpyro.sample("b", dist.Normal(0.0, 2.0))
    mu = sample_process("mu", BetaGOS(2.0, 1.0, 4), dist.Normal(0.0, 1.5))
    numpyro.deterministic("seen", mu)
    numpyro.sample("y", dist.Normal(mu + b * X, 0.6), obs=Y)


def handled(handler, *sites, inner=model):
    if handler == "block":
        return handlers.block(handlers.seed(inner, 1), hide=list(sites))
    return getattr(handlers, handler)(inner, {site: GIVEN[site] for site in sites})


def forward(model):
    trace = handlers.trace(handlers.seed(model, 0)).get_trace()
    return {name: site["value"] for name, site in trace.items()}


COMPUTED, LATENT = "cannot be conditioned on or set", "which leaves it latent"
KERNEL_REFUSES = {
    ("condition", "mu"): COMPUTED,
    ("condition", "mu_cluster"): COMPUTED,
    ("condition", "mu_num_clusters"): COMPUTED,
    ("condition", "mu_pairing"): "no latent pairing labels.*use NUTS alone",
    ("substitute", "mu"): COMPUTED,
    ("substitute", "mu_cluster"): COMPUTED,
    ("substitute", "mu_num_clusters"): COMPUTED,
    ("substitute", "mu_pairing"): LATENT,
    ("substitute", "mu_atoms"): LATENT,
    ("do", "mu_cluster"): COMPUTED,
    ("do", "mu_num_clusters"): COMPUTED,
    ("do", "mu_pairing"): LATENT,
    ("do", "mu_atoms"): LATENT,
    **{("block", site): "are blocked" for site in GIVEN},
}


@pytest.mark.parametrize(("handler", "site"), KERNEL_REFUSES)
def test_the_kernel_refuses_what_it_would_overrule(handler, site):
    with pytest.raises(ValueError, match=KERNEL_REFUSES[handler, site]):
        BetaGOSGibbs(NUTS(handled(handler, site))).init(jax.random.key(0), 0)


@pytest.mark.parametrize("handler", ["condition", "substitute", "do"])
def test_a_scope_hides_no_handler(handler):
    scoped = getattr(handlers, handler)(
        handlers.scope(model, "a"), {"a/mu_cluster": np.zeros(4, int)}
    )
    with pytest.raises(ValueError, match=COMPUTED):
        BetaGOSGibbs(NUTS(scoped)).init(jax.random.key(0), 0)


def assert_slope_given_levels(draws):
    precision = X @ X / 0.36 + 0.25
    mean = X @ (Y - GIVEN["mu"]) / 0.36 / precision
    assert_mean(np.column_stack([draws["b"], (draws["b"] - mean) ** 2]), [mean, 1 / precision])
    assert (draws["seen"] == GIVEN["mu"]).all()


@pytest.mark.slow
def test_do_on_the_levels_fixes_them_and_leaves_the_process_its_prior():
    draws = run(BetaGOSGibbs(NUTS(handled("do", "mu"))))
    assert_slope_given_levels(draws)
    assert_law(draws["mu_cluster"], enumeration.partition_prior(4, 2.0, 1.0))


@pytest.mark.slow
def test_conditioning_on_labels_and_atoms_fixes_the_levels_for_nuts():
    assert_slope_given_levels(run(NUTS(handled("condition", *GIVEN))))


@pytest.mark.slow
def test_conditioning_on_the_atoms_leaves_the_labels_to_sample():
    with pytest.warns(SlowPathWarning, match="'mu_atoms' is observed"):
        draws = draw(handled("condition", "mu_atoms"), "general")
    covariance = 4 * np.outer(X, X) + 0.36 * np.eye(4)
    priors = enumeration.partition_prior(4, 2.0, 1.0)
    fits = [
        stats.multivariate_normal.logpdf(Y, GIVEN["mu_atoms"][[*p]], covariance) for p in priors
    ]
    chances = special.softmax(np.log(list(priors.values())) + fits)
    assert_law(draws["mu_cluster"], dict(zip(priors, chances, strict=True)))


def test_nuts_alone_refuses_a_condition_on_the_levels():
    with pytest.raises(ValueError, match=COMPUTED):
        NUTS(handled("condition", "mu")).init(jax.random.key(0), 0)


@pytest.mark.parametrize("handler", ["condition", "substitute", "do"])
class TestSimulating:
    def test_given_levels_reach_the_rest_of_the_model(self, handler):
        np.testing.assert_array_equal(forward(handled(handler, "mu"))["seen"], GIVEN["mu"])

    def test_given_labels_and_atoms_make_the_levels(self, handler):
        sites = forward(handled(handler, "mu_pairing", "mu_atoms"))
        np.testing.assert_array_equal(sites["seen"], GIVEN["mu"])

    def test_a_number_of_clusters_is_refused(self, handler):
        with pytest.raises(ValueError, match=COMPUTED):
            forward(handled(handler, "mu_num_clusters"))


def test_substituted_clusters_make_the_levels():
    sites = forward(handled("substitute", "mu_cluster"))
    np.testing.assert_array_equal(sites["seen"], sites["mu_atoms"][GIVEN["mu_cluster"]])


def test_conditions_that_contradict_each_other_are_refused():
    with pytest.raises(ValueError, match="'mu' contradicts"):
        forward(handlers.condition(model, GIVEN | {"mu": GIVEN["mu"] + 1}))
    with pytest.raises(ValueError, match="one of them would be ignored"):
        forward(handled("condition", "mu", "mu_atoms"))


def test_predictive_warns_of_draws_that_it_cannot_use():
    draws = {site: GIVEN[site][None] for site in ("mu", "mu_cluster")}
    with pytest.warns(UserWarning, match="so it is drawn afresh"):
        Predictive(model, draws)(jax.random.key(0))
