import gc
import inspect
import weakref
from collections import namedtuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS

import numpyro_betagos as bg
from numpyro_betagos.inference.start import compiled
from tests.inference.running import on_two_devices

pytestmark = pytest.mark.slow
Count = namedtuple("Count", "z")
KEY, FIELDS = jax.random.key(0), ("adapt_state.step_size", "~z.mu_cluster")
LENGTHS = {"num_warmup": 60, "num_samples": 101, "thinning": 2, "num_chains": 2}


def model(y):
    tau = numpyro.sample("tau", dist.HalfNormal(1.0))
    mu = bg.sample_process("mu", bg.BetaGOS.long_memory(len(y)), dist.Normal(0.0, 5.0))
    with numpyro.plate("t", len(y)):
        numpyro.sample("y", dist.Normal(mu, tau), obs=y)


def data(shift):
    return np.float32(np.repeat([0, shift], 4) + 0.2 * np.random.default_rng(0).normal(size=8))


@pytest.fixture(scope="module")
def mcmc():
    return bg.CompiledMCMC(bg.BetaGOSGibbs(NUTS(model)), **LENGTHS)


def test_each_data_set_gets_its_own_posterior_from_one_compilation(mcmc, caplog):
    mcmc.run(KEY, data(3), extra_fields=FIELDS)
    keys = {shift: jax.random.key(abs(shift)) for shift in (-4, 5, 8)}
    with jax.log_compiles():
        for shift, key in keys.items():
            mcmc.run(key, data(shift), extra_fields=FIELDS)
            mu = np.asarray(mcmc.get_samples(group_by_chain=True)["mu"])
            np.testing.assert_allclose(np.median(mu, (0, 1)), np.repeat([0, shift], 4), atol=0.4)
        assert "Compiling" not in caplog.text
        jax.jit(lambda: 1)()
        assert "Compiling" in caplog.text


def test_the_draws_are_those_of_numpyro_s_mcmc(mcmc, capsys):
    usual = MCMC(bg.BetaGOSGibbs(NUTS(model)), **LENGTHS | {"num_chains": 1}, progress_bar=False)
    usual.run(jax.random.split(KEY)[1], data(3), extra_fields=FIELDS)
    mcmc.run(KEY, data(3), extra_fields=FIELDS)
    for getter in ("get_samples", "get_extra_fields"):
        ours, theirs = (getattr(each, getter)(group_by_chain=True) for each in (mcmc, usual))
        assert set(ours) == set(theirs)
        for name, draws in theirs.items():
            np.testing.assert_allclose(ours[name][1:], draws, rtol=1e-4, atol=1e-4, err_msg=name)
    assert mcmc.get_samples()["tau"].shape == (100,)
    mcmc.print_summary()
    assert "mu_num_clusters" in capsys.readouterr().out


def test_it_takes_a_key_for_each_chain(mcmc):
    mcmc.run(KEY, data(3), extra_fields=FIELDS)
    from_one = mcmc.get_samples()["tau"]
    mcmc.run(jax.random.split(KEY), data(3), extra_fields=FIELDS)
    np.testing.assert_array_equal(mcmc.get_samples()["tau"], from_one)
    with pytest.raises(ValueError, match="one for each chain, not 3"):
        mcmc.run(jax.random.split(KEY, 3), data(3))


@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_start_needs_a_row_for_each_chain(mcmc, shape):
    with pytest.raises(ValueError, match="first axis with 2 chains"):
        mcmc.run(KEY, data(3), init_params={"tau": np.zeros(shape)})


def test_the_summaries_and_arviz_read_it(mcmc):
    mcmc.run(KEY, data(6), extra_fields=FIELDS)
    assert bg.Posterior.from_mcmc(mcmc, "mu").partition().tolist() == [0] * 4 + [1] * 4
    assert isinstance(mcmc, MCMC)  # ArviZ 1 takes nothing else.
    found = bg.to_arviz(mcmc)
    np.testing.assert_array_equal(found.observed_data["y"], data(6))
    assert found.log_likelihood["y"].shape == (2, 50, 8)


def test_a_failed_run_leaves_no_draws_of_the_last(mcmc):
    mcmc.run(KEY, data(3), extra_fields=FIELDS)
    with pytest.raises(TypeError):
        mcmc.run(KEY)
    with pytest.raises(ValueError, match="no draws yet"):
        mcmc.get_samples()
    with pytest.raises(ValueError, match="warms up in every run"):
        mcmc.warmup(KEY, data(3))


def test_it_takes_every_argument_of_mcmc():
    assert list(inspect.signature(bg.CompiledMCMC).parameters) == list(
        inspect.signature(MCMC).parameters
    )


def test_vectorized_chains_under_a_progress_bar_differ_and_find_the_levels(mcmc, capsys):
    options = {"chain_method": "vectorized", "progress_rate": 7, "jit_model_args": False}
    together = bg.CompiledMCMC(mcmc.sampler, **LENGTHS, **options)
    together.progress_bar = True  # which NumPyro turns off in CI
    together.run(KEY, data(5))
    assert "161/161" in capsys.readouterr().err
    assert together.last_state.i.tolist() == [161, 161]
    mu = np.asarray(together.get_samples(group_by_chain=True)["mu"])
    assert mu.shape == (2, 50, 8)
    np.testing.assert_allclose(np.median(mu, 1), [np.repeat([0, 5], 4)] * 2, atol=0.4)
    assert (mu[0] != mu[1]).all()


class Counter(bg.BetaGOSGibbs):
    """Only counts its iterations, and so compiles at once."""

    default_fields = ("z",)

    def init(self, keys, *_):
        return Count(jax.numpy.zeros(keys.shape, int))

    def sample(self, state, *_):
        return Count(state.z + 1)


def counted(has_bar=False, **options):
    mcmc = bg.CompiledMCMC(
        Counter(NUTS(model)), postprocess_fn=lambda z: {"i": z}, **LENGTHS | options
    )
    mcmc.progress_bar = has_bar
    mcmc.run(KEY)
    return mcmc.get_samples(group_by_chain=True)["i"]


@pytest.mark.parametrize("rate", [None, 1, 7, 1000])
@pytest.mark.parametrize("options", [{}, {"num_chains": 1}, {"chain_method": jax.vmap}])
def test_a_progress_bar_changes_no_iteration_that_is_kept(rate, options):
    kept = counted(True, progress_rate=rate, **options)
    assert kept.tolist() == [list(range(63, 162, 2))] * options.get("num_chains", 2)


def test_a_long_warm_up_takes_one_call_however_few_the_draws(monkeypatch):
    advance, calls = bg.CompiledMCMC._advance, []
    monkeypatch.setattr(bg.CompiledMCMC, "_advance", lambda *a: calls.append(1) or advance(*a))
    assert counted(num_warmup=1000, num_samples=2).tolist() == [[1002]] * 2
    assert len(calls) == 2


def test_parallel_chains_take_a_device_each_or_else_turns():
    with pytest.warns(UserWarning, match="not enough devices"):
        assert counted(chain_method="parallel")[:, -1].tolist() == [161, 161]
    script = """
        kept = counted(chain_method="parallel")
        assert kept[:, -1].tolist() == [161, 161] and len(kept.devices()) == 2
    """
    on_two_devices(__file__, script)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sampler": NUTS(model)}, "takes BetaGOSGibbs"),
        ({"chain_method": "threads"}, "Only supporting"),
        ({"thinning": 200}, "num_samples"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bg.CompiledMCMC(**{"sampler": bg.BetaGOSGibbs(NUTS(model)), **LENGTHS, **change})


def test_programs_for_other_shapes_and_numbers_do_not_pile_up():
    once, references = compiled.CompiledOverData(), []
    for k in range(20):

        def double(data):
            return 2 * data[0].sum() + data[1]

        assert once("key", double, (np.ones(k // 2), k % 2)) == k
        references.append(weakref.ref(double))
    gc.collect()
    assert sum(reference() is not None for reference in references) == compiled._PROGRAMS_KEPT
