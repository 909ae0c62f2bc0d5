import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from numpyro_betagos import BetaGOS
from numpyro_betagos.batching import programs, run
from numpyro_betagos.batching.jobs import Job, bucket
from numpyro_betagos.batching.normal_chain import NormalChain, Problem


class Noise(list):
    def add(self, draws):
        self.extend(draws.traces["tau"].tolist())


def job(length, seed=0, recorder=Noise):
    y = np.random.default_rng(length).normal(np.arange(length) > length / 2, 0.1)
    prior = {"alpha": 0.1, "beta": 1.0, "innovation": 0.01}
    problem = Problem(y, np.ones(length), prior, 0.0, 2.0, 2.0, 0.02, None)
    return Job(problem, NormalChain(BetaGOS), (seed,), recorder)


def noise(jobs, **options):
    return np.array([recorder for recorder, _ in run.run_chains(jobs, 7, 60, **options)])


JOBS = [job(length, seed) for length in (200, 31, 100) for seed in (0, 1)][:5]


def test_a_chain_does_not_depend_on_the_others_or_on_the_budget():
    shares = []
    together = noise(JOBS, progress=shares.append)
    assert together.shape == (5, 60)
    assert sum(shares) == pytest.approx(1)
    np.testing.assert_array_equal(noise(JOBS[::-1], memory_budget=1)[::-1], together)
    np.testing.assert_array_equal(noise(JOBS[2:3])[0], together[2])


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["serial", "parallel"])
def test_wide_batches_over_several_devices_give_the_same_draws(tmp_path, sweep):
    """Two chains on each of three devices, as on accelerators, with a lane to spare."""
    script = f"""
import runpy, numpy as np
from numpyro_betagos.batching import compiling, run
tests = runpy.run_path({__file__!r})
run._width_limit = lambda devices: 64
draws = tests["noise"](tests["JOBS"], sweep={sweep!r})
assert {{(shape.width, len(shape.devices)) for (_, shape), _ in compiling._programs}} == {{(2, 3)}}
np.save({str(tmp_path / "draws.npy")!r}, draws)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    environment["XLA_FLAGS"] = "--xla_backend_optimization_level=0"  # compiles much sooner
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    wide, plain = np.load(tmp_path / "draws.npy"), noise(JOBS)
    # The forms use their random numbers differently, and rounding may part chains in the end.
    assert np.allclose(wide[:, :3], plain[:, :3], rtol=1e-4) == (sweep == "serial")
    np.testing.assert_allclose(wide.mean(1), plain.mean(1), rtol=0.05)


def test_an_accelerator_batch_is_sized_to_the_budget(monkeypatch):
    monkeypatch.setattr(run, "_width_limit", lambda devices: 2**16)
    jobs, devices = [job(200, seed) for seed in range(100)], tuple(jax.local_devices()[:1])

    def widths(budget):
        batches = run._batches(
            jobs, dict.fromkeys(range(100), 64), devices, False, budget, "serial"
        )
        return [(shape.width, len(members)) for shape, members in batches]

    assert widths(2**30) == [(128, 100)]
    assert widths(2**23) == [(32, 32)] * 3 + [(32, 4)]
    assert widths(1) == [(1, 1)] * 100


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_batch_lowers_for_accelerators(platform):
    layout = programs.Layout.of(job(10).problem._replace(df=4), 4096)
    shape = programs.Shape(
        NormalChain(BetaGOS), layout, 4096, 160, 5, 4, tuple(jax.local_devices()), False
    )
    for function, arguments in (programs.start_program(shape), programs.advance_program(shape)):
        text = function.trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
        assert "while" in text
        assert "callback" not in text
        assert "4096x4096" not in text


@pytest.mark.slow
def test_double_precision():
    with jax.enable_x64(True):
        draws = noise(JOBS[:1])
    assert (draws != draws.astype(np.float32)).any()
    assert draws.mean() == pytest.approx(noise(JOBS[:1]).mean(), rel=0.03)


def test_a_failure_in_one_batch_is_raised():
    class Full:
        def add(self, draws):
            raise MemoryError("no room")

    with pytest.raises(MemoryError, match="no room"):
        noise([*JOBS, job(50, recorder=Full)])


@given(st.integers(1, 50_000_000))
def test_buckets_waste_little_on_long_sequences(length):
    assert length <= bucket(length) <= max(1.25 * length, length + 32768)
    assert bucket(bucket(length)) == bucket(length)


def test_many_lengths_share_a_handful_of_programs():
    assert len({bucket(length) for length in range(1, 90_000, 7)}) <= 7
