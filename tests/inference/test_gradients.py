"""NUTS must see the gradient that the model defines, also where the atoms are integrated out."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.special import log_ndtr
from numpyro.infer import NUTS

from numpyro_betagos import BetaGOS, BetaGOSGibbs, sample_process
from numpyro_betagos.inference.density import Density
from numpyro_betagos.inference.integration import integrate_atoms
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.start.first_trace import trace_layout
from tests.inference.running import quickly, run


@jax.custom_jvp
def safe_root(x):
    return jnp.sqrt(x)


safe_root.defjvps(lambda dx, root, x: dx * jnp.where(x > 0, 0.5 / jnp.where(x > 0, root, 1), 0))


@jax.custom_vjp
def newton_root(x):
    """A loop of unknown length has no reverse derivative but the one given here."""

    def unsettled(state):
        root, steps = state
        return jnp.any(abs(root * root - x) > 1e-5 * x) & (steps < 50)

    return jax.lax.while_loop(unsettled, lambda s: ((s[0] + x / s[0]) / 2, s[1] + 1), (1 + x, 0))[0]


newton_root.defvjp(lambda x: (newton_root(x),) * 2, lambda root, g: (g / (2 * root),))


@jax.custom_jvp
def doubled_slope(x):
    return x


doubled_slope.defjvps(lambda dx, _, __: 2 * dx)

LABELS, CLUSTER = np.array([0, 0, 2, 2, 1]), np.array([0, 0, 1, 1, 0])
Y = np.array([0.4, 1.1, 2.9, 2.2, -0.3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "x"),
    [
        (safe_root, [0.0, 1, 2, 0, 3]),
        (newton_root, [0.5, 1, 2, 1, 3]),
        (lambda x: log_ndtr(x) / 100, [-30.0, -8, 0, 2, 12]),
        (lambda x: jax.nn.softplus(x - 1.5), [1.0, 1, -2, 1, 3]),
        (doubled_slope, [1.0, 1, -2, 1, 3]),
        (lambda x: x + jax.lax.stop_gradient(x), [1.0, 1, -2, 1, 3]),
    ],
)
def test_the_integral_over_atoms_has_the_gradient_of_its_closed_form(term, x):
    x = jnp.array(x)

    def model():
        b = numpyro.sample("b", dist.Normal())
        tau = jnp.exp(numpyro.sample("log_tau", dist.Normal()))
        mu = sample_process("mu", BetaGOS(1.0, 1.0, 5), dist.Normal(0.5, 2.0))
        numpyro.sample("y", dist.Normal(mu + term(abs(b) * x), tau), obs=Y)

    def closed_form(at):
        covariance = 4.0 * np.equal.outer(CLUSTER, CLUSTER) + jnp.exp(2 * at["log_tau"]) * np.eye(5)
        fit = dist.MultivariateNormal(0.5 + term(at["b"] * x), covariance).log_prob(Y)
        return fit - (at["b"] ** 2 + at["log_tau"] ** 2) / 2

    layout, values = trace_layout(model, (), {}, ())
    density, start = Density(model, (), {}, layout), {"b": 0.2, "log_tau": 0.1}

    def integrated(at):
        def rule(values):
            return integrate_atoms(Conditional(density, values, layout.processes[0]))

        held = density.values(density.trace(values | {"mu_pairing": LABELS}))
        return density.conditional(held, jax.tree.map(jnp.float32, start), rule)(at)

    at = {"b": jnp.float32(1.5), "log_tau": jnp.float32(-0.4)}
    found = quickly(jax.value_and_grad(integrated), at)
    right = quickly(jax.value_and_grad(lambda at: closed_form(at) - closed_form(start)), at)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=2e-3), found, right)


@pytest.mark.slow
def test_a_safe_square_root_does_not_freeze_the_table_path():
    rng = np.random.default_rng(0)
    dose = rng.integers(0, 4, 90).astype("f")
    y = rng.normal(np.repeat([0.0, 2.0, -1.0], 30) + np.sqrt(2 * dose), 0.3)

    def model():
        tau, b = numpyro.sample("tau", dist.HalfNormal()), numpyro.sample("b", dist.HalfNormal(3.0))
        mu = sample_process("mu", BetaGOS(0.1, 1.0, 90, innovation=0.02), dist.Normal(0.0, 3.0))
        numpyro.sample("y", dist.Normal(mu + safe_root(b * dose), tau), obs=y)

    kernel = BetaGOSGibbs(NUTS(model), fastest_path="table")
    draws = run(kernel, num_warmup=200, num_samples=400)
    assert kernel.paths == {"mu": "table"}
    assert not draws["diverging"].any()
    assert draws["tau"].mean() == pytest.approx(0.3, abs=0.02)
    assert draws["b"].mean() == pytest.approx(2, abs=0.4)


@pytest.mark.slow
def test_a_loop_that_only_forward_mode_can_differentiate():
    def model():
        b = numpyro.sample("b", dist.Gamma(20.0, 5.0))
        mu = sample_process("mu", BetaGOS(1.0, 1.0, 5), dist.Normal(0.0, 0.01))
        root = newton_root.fun(b)
        numpyro.sample("y", dist.Normal(mu + root, 0.1), obs=np.full(5, 2.0))

    draws = run(BetaGOSGibbs(NUTS(model, forward_mode_differentiation=True)), num_samples=500)
    # The root is known to 0.1 / sqrt(5), and its square four times less well.
    assert draws["b"].mean() == pytest.approx(4, abs=0.05)
    assert draws["b"].std() == pytest.approx(0.178, rel=0.2)
