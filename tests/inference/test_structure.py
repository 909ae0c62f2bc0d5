"""The choice of path, above all for models built to look simpler than they are."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from numpyro import handlers
from numpyro.contrib.control_flow import scan

from numpyro_betagos import GOS, BetaGOS, sample_process
from numpyro_betagos.inference.density import Density
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.start.first_trace import trace_layout
from numpyro_betagos.inference.structure.factorise import Structure
from tests.inference.running import quickly

N = 6
Y = np.linspace(-1, 2, N)
PRIOR = BetaGOS(2.0, 1.0, N)
BANDED = np.eye(N) + 0.3 * (np.eye(N, k=1) + np.eye(N, k=-1))
REPEATS = np.array([0, 0, 2, 5, 5, 5])


def normal(mean, scale=1.0):
    numpyro.sample("y", dist.Normal(mean, scale), obs=Y)


def factor(value):
    numpyro.factor("f", value)


def within(handler, function, *arguments):
    with handler:
        function(*arguments)


def scanned(mu, carries):
    def transition(last, inputs):
        numpyro.sample("y", dist.Normal(inputs[0] + 0.5 * last, 1.0), obs=inputs[1])
        return inputs[0] if carries else inputs[1], None

    scan(transition, jnp.zeros(()), (mu, jnp.asarray(Y)))


@jax.custom_jvp
def looks_linear(x):
    return jnp.sin(x)


@jax.custom_jvp
def looks_separate(x):
    return x + jnp.roll(x, 1)


looks_linear.defjvp(lambda x, t: (looks_linear(*x), *t))
looks_separate.defjvp(lambda x, t: (looks_separate(*x), *t))


def halved(x):
    return lax.while_loop(lambda x: jnp.abs(x) > 0.1, lambda x: x / 2, x)


def called_back(mu):
    return jax.pure_callback(np.cumsum, jax.ShapeDtypeStruct(mu.shape, mu.dtype), mu)


# Each likelihood takes the atoms and a positive parameter.
COLLAPSED = {
    "linear": lambda mu, s: normal(s * mu * Y - 2, s),
    "reversed": lambda mu, s: normal(mu[::-1]),
    "shifted": lambda mu, s: normal(jnp.roll(mu, 1)),
    "repeated": lambda mu, s: normal(mu[REPEATS]),
    "replicates": lambda mu, s: normal(mu * np.ones((3, 1))),
    "scaled": lambda mu, s: within(handlers.scale(scale=0.5), normal, mu),
    "masked": lambda mu, s: within(handlers.mask(mask=Y > 0), normal, mu),
    "summed factor": lambda mu, s: factor(-jnp.sum((Y - mu) ** 2) / s**2),
    "latent layer": lambda mu, s: normal(numpyro.sample("x", dist.Normal(mu, s))),
    "stopped gradient": lambda mu, s: normal(lax.stop_gradient(mu)),
    "no data": lambda mu, s: None,
    "scan over past data": lambda mu, s: scanned(mu, carries=False),
}
TABLE = {
    "Gaussian near the start": lambda mu, s: normal(jnp.where(jnp.abs(mu) < 50, mu, 0)),
    "clipped far away": lambda mu, s: normal(jnp.clip(mu, -1e3, 1e3)),
    "Gaussian for most parameters": lambda mu, s: normal(mu + jnp.where(s > 1e3, mu**3, 0)),
    "curved at one index": lambda mu, s: normal(mu.at[3].set(jnp.tanh(mu[3]))),
    "quartic": lambda mu, s: normal(mu + 1e-12 * mu**2),
    "scale from the atom": lambda mu, s: normal(mu, 1 + 1e-9 * jnp.abs(mu)),
    "false derivative": lambda mu, s: normal(looks_linear(mu)),
    "rounded": lambda mu, s: normal(mu.astype(int).astype(float)),
    "half precision": lambda mu, s: normal(mu.astype(jnp.float16).astype(float)),
    "convex": lambda mu, s: factor(0.1 * mu**2),
    "precision of either sign": lambda mu, s: factor((1 - s) * mu**2),
    "tilted": lambda mu, s: factor(mu.mean() + mu[0]),
    "truncated": lambda mu, s: numpyro.sample("y", dist.TruncatedNormal(mu, low=-5.0), obs=Y),
    "constrained": lambda mu, s: (normal(mu), factor(jnp.where(mu > -99, 0, -jnp.inf))),
    "sets a support": lambda mu, s: normal(numpyro.sample("x", dist.Uniform(mu - 1, mu + 1))),
    "drives weights": lambda mu, s: numpyro.sample("c", GOS(logits=mu), obs=np.arange(N)),
    "sparse": lambda mu, s: numpyro.sample(
        "y", dist.Poisson(jnp.exp(mu), is_sparse=True), obs=REPEATS
    ),
    "branches apart": lambda mu, s: normal(lax.cond(s > 1, jnp.sin, jnp.cos, mu)),
    "iterated map": lambda mu, s: normal(lax.fori_loop(0, 3, lambda _, x: jnp.sin(x + mu), Y)),
    "a loop for each": lambda mu, s: normal(jax.vmap(halved)(mu)),
    "a system for each": lambda mu, s: normal(
        jnp.linalg.solve(np.eye(2) + mu[:, None, None] ** 2, np.ones((N, 2, 1)))[:, 0, 0]
    ),
    "mixture": lambda mu, s: factor(jax.nn.logsumexp(-((Y - mu * np.c_[[1, 2]]) ** 2), 0)),
}
NEIGHBOUR = {
    "residual before": lambda mu, s: normal(mu + s * jnp.append(0, Y[:-1] - mu[:-1])),
    "next": lambda mu, s: normal(mu * jnp.append(mu[1:], 1)),
    "second site": lambda mu, s: (normal(mu), factor(-jnp.abs(jnp.diff(mu)))),
    "summed": lambda mu, s: factor(-jnp.sum(jnp.diff(mu) ** 2 * s)),
    "one pair": lambda mu, s: normal(jnp.tanh(mu[3] * mu[4])),
}
GENERAL = {
    "two back": lambda mu, s: factor(jnp.cos(mu[2:] - mu[:-2])),
    "three back": lambda mu, s: factor(jnp.cos(mu[3:] - mu[:-3])),
    "both sides": lambda mu, s: factor(jnp.cos(mu[2:] - mu[1:-1] * mu[:-2])),
    "previous": lambda mu, s: normal(mu - 0.5 * jnp.roll(mu, 1)),
    "mean": lambda mu, s: normal(mu - mu.mean()),
    "for some parameters": lambda mu, s: normal(mu + jnp.where(s > 1e3, jnp.roll(mu, 1), 0)),
    "for some atoms": lambda mu, s: normal(jnp.where(jnp.roll(mu, 1) > 1e3, 0, mu)),
    "through a zero": lambda mu, s: normal(mu + jax.nn.relu(s - 1e3) * mu[0]),
    "at one index": lambda mu, s: normal(mu.at[4].add(1e-9 * mu[1])),
    "in the scale": lambda mu, s: normal(mu, 1 + jnp.exp(mu[0])),
    "in a branch": lambda mu, s: normal(lax.cond(s > 1e3, jnp.cumsum, lambda x: x, mu)),
    "in a loop": lambda mu, s: normal(lax.while_loop(lambda x: x[0] > 1e3, lambda x: x / 2, mu)),
    "in the choice of a branch": lambda mu, s: normal(lax.cond(mu[0] > 1e3, jnp.sin, jnp.cos, mu)),
    "in a later turn": lambda mu, s: normal(
        lax.fori_loop(0, 4, lambda _, x: (x[1], x[2], jnp.roll(x[0], 3) + mu), (Y, Y, Y))[2]
    ),
    "in a system": lambda mu, s: normal(jnp.linalg.solve(BANDED + jnp.diag(mu**2), Y)),
    "in a spectrum": lambda mu, s: normal(jnp.fft.fft(mu).real),
    "in the bits": lambda mu, s: normal(
        lax.bitcast_convert_type(mu[:4].astype(jnp.uint8), jnp.int32)
    ),
    "in a scan": lambda mu, s: scanned(mu, carries=True),
    "in a callback": lambda mu, s: normal(called_back(mu)),
    "behind a derivative": lambda mu, s: normal(looks_separate(mu)),
    "behind a stop": lambda mu, s: normal(mu + lax.stop_gradient(mu[2])),
    "matrix": lambda mu, s: normal(BANDED @ mu),
    "convolved": lambda mu, s: normal(jnp.convolve(mu, np.ones(3), "same")),
    "sorted": lambda mu, s: normal(jnp.sort(mu)),
    "normalised": lambda mu, s: normal(jax.nn.softmax(mu)),
    "pooled": lambda mu, s: normal(jax.ops.segment_sum(mu, REPEATS % 5, N)),
    "indexed by a parameter": lambda mu, s: normal(mu * mu[(np.arange(N) + s.astype(int)) % N]),
    "indexed by an atom": lambda mu, s: normal(mu[(mu > 1e3) + np.arange(N)]),
    "table lookup": lambda mu, s: normal(jnp.asarray(Y)[jnp.argmax(mu)] + mu),
    "correlated noise": lambda mu, s: numpyro.sample(
        "y", dist.MultivariateNormal(mu, BANDED), obs=Y
    ),
    "function of a sum": lambda mu, s: factor(jnp.minimum(-jnp.sum((Y - mu) ** 2), 1e3)),
    "product of sums": lambda mu, s: factor(mu.sum() * mu),
    "latent site": lambda mu, s: normal(mu + numpyro.sample("x", dist.Normal(mu.max()))),
    "another base": lambda mu, s: sample_process("nu", PRIOR, dist.Normal(mu.mean())),
}


def inspected(model, read, *args):
    """Apply ``read`` to the first process's conditional, with the sites traced as in a run."""
    layout, values = trace_layout(model, args, {}, ())

    def function(values):
        density = Density(model, args, {}, layout)
        return read(
            Conditional(density, density.values(density.trace(values)), layout.processes[0])
        )

    return function, values


def path_of(model):
    found = []
    jax.eval_shape(*inspected(model, lambda conditional: found.append(conditional.proof)))
    return found[0]


def around(likelihood, base=None):
    def model():
        scale = numpyro.sample("s", dist.HalfNormal())
        likelihood(sample_process("mu", PRIOR, base or dist.Normal()), scale)

    return model


@pytest.mark.parametrize("name", GENERAL)
def test_any_coupling_takes_the_general_path(name):
    path = path_of(around(GENERAL[name]))
    assert path.name == "general"
    assert "does not factorise" in path.reason


@pytest.mark.parametrize("name", [*COLLAPSED, *TABLE])
def test_a_fast_path_sees_the_model_s_own_density(name):
    model = around((COLLAPSED | TABLE)[name])
    # The check does not look for a Gaussian inside a scan.
    expected = "collapsed" if name in COLLAPSED and "scan" not in name else "table"
    assert path_of(model).name == expected

    def changes(given):
        mu = given.values["mu"]
        moved = mu + jnp.linspace(0.1, 0.4, N)
        old, new = (
            sum(t.sum() for t in given.likelihood_terms({"mu": x}).values()) for x in (mu, moved)
        )
        if expected == "table":
            return new - old, jnp.sum(given.shares(moved) - given.shares(mu))
        family, data, _ = given.conjugate()
        before, after = (family.log_likelihood(data, x[:, None]) for x in (mu, moved))
        return new - old, jnp.sum(after - before)

    np.testing.assert_allclose(*quickly(*inspected(model, changes)), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", NEIGHBOUR)
def test_on_the_neighbour_path_a_share_involves_its_atom_and_the_one_before(name):
    model = around(NEIGHBOUR[name])
    assert path_of(model).name == "neighbour"

    def slopes(given):
        mu = jnp.sin(jnp.arange(1.0, N + 1))
        whole = jax.grad(lambda x: sum(map(jnp.sum, given.likelihood_terms({"mu": x}).values())))
        return jax.jacfwd(given.shares)(mu), whole(mu)

    by_share, whole = quickly(*inspected(model, slopes))
    np.testing.assert_allclose(np.diag(by_share) + np.r_[np.diag(by_share, -1), 0], whole, 1e-4)


def test_the_end_of_one_sequence_is_no_neighbour_of_the_next_one_s_start():
    def model():
        mu = sample_process("mu", BetaGOS(2.0, 1.0, 3).expand([2]), dist.Normal())
        factor(jnp.cos(jnp.diff(mu.ravel())))

    assert path_of(model).name == "general"


class Skewed(dist.Normal):
    def log_prob(self, value):
        return super().log_prob(value) + jnp.log(2 * jax.scipy.stats.norm.cdf(value))

    def sample(self, key, sample_shape=()):
        value, other = super().sample(key, (2, *sample_shape))
        return jnp.where(other < value, value, -value)


@pytest.mark.parametrize("base", [Skewed(), dist.TruncatedNormal(low=0.0), dist.StudentT(1e6)])
def test_only_a_true_normal_base_is_integrated_out(base):
    assert path_of(around(COLLAPSED["linear"], base)).name == "table"


@pytest.mark.parametrize("site", ["mu_pairing", "mu_cluster", "mu_num_clusters", "mu_atoms"])
def test_reading_a_process_s_other_sites_takes_the_general_path(site):
    def model():
        with handlers.trace() as sites:
            mu = sample_process("mu", PRIOR, dist.Normal())
        normal(mu + sites[site]["value"])

    path = path_of(model)
    assert path.name == "general"
    assert f"reads '{site}' directly" in path.reason


def test_sequences_of_a_plate_may_not_touch_each_other():
    def model():
        with numpyro.plate("sequence", 2):
            mu = sample_process("mu", PRIOR, dist.Normal())
        normal(mu[0] - mu[1])

    assert path_of(model).name == "general"


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: jnp.sin(a),
    lambda a, b: -(a**2),
    lambda a, b: a[::-1],
    lambda a, b: a[REPEATS],
    lambda a, b: a.sum() + 0 * Y,
    lambda a, b: jnp.cumsum(a),
    lambda a, b: jnp.where(Y > 0, a, b),
    lambda a, b: jnp.where(a > 0, b, 1.0),
    lambda a, b: a.at[1].set(b[4]),
    lambda a, b: jnp.concatenate([a[:2], b[2:]]),
    lambda a, b: a.reshape(2, 3).T.ravel(),
    lambda a, b: np.array([0.5, -1.0]) @ jnp.stack([a, b]),
    lambda a, b: lax.dynamic_update_slice(a, b[:2], [3]),
    lambda a, b: lax.fori_loop(0, 2, lambda _, x: (x[1], x[0] * x[1]), (a, b))[1],
    lambda a, b: lax.cond(a[0] > 0, lambda: a, lambda: b),
]


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.tuples(*[st.integers(0, len(OPERATIONS) - 1)] * 2), min_size=1, max_size=5))
def test_whatever_is_proved_to_factorise_does(recipe):
    def terms(mu, _=None):
        nodes = [mu]
        for operation, other in recipe:
            nodes.append(OPERATIONS[operation](nodes[-1], nodes[other % len(nodes)]))
        return {"term": nodes[-1]}

    old, new = np.random.default_rng(0).normal(size=(2, N)).astype(np.float32)
    structure = Structure(terms, jnp.asarray(old), (N,), {})
    if structure.tangled is None:
        mixed = np.where(np.tri(N + 1, N, -1), new, old)  # from all old to all new, one at a time
        with jax.disable_jit():
            shares = structure.log_likelihood()
            changes = shares(jnp.asarray(new)) - shares(jnp.asarray(old))
        totals = [terms(jnp.asarray(row))["term"].sum() for row in mixed]
        np.testing.assert_allclose(changes, np.diff(totals), atol=1e-4 * (1 + np.abs(totals).max()))
