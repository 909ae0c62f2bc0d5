"""What a GPU or TPU would be given to run, and which device does the work."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import NUTS

import numpyro_betagos as bg
from numpyro_betagos import copynumber
from numpyro_betagos.batching import programs, run
from numpyro_betagos.process import loop_forms
from numpyro_betagos.process.devices import Placement

N, PREALLOCATE = 37, "XLA_PYTHON_CLIENT_PREALLOCATE"
X, Y = np.random.default_rng(0).normal(size=(N, 2)), np.random.default_rng(1).normal(size=N)


def assert_fit_for_accelerators(traced, size):
    """Return how many matrix products a program has."""
    text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "stablehlo" in text
    assert "callback" not in text
    assert f"{size}x{size}x" not in text
    products = re.findall(r".*stablehlo\.(?:dot_general|convolution).*", text)
    assert [line for line in products if "HIGHEST, HIGHEST" not in line] == []
    return len(products)


def regressions(x, y):
    slopes = numpyro.sample("slopes", dist.Normal().expand([2]).to_event())
    tau = numpyro.sample("tau", dist.HalfNormal())
    base = dist.MultivariateNormal(np.zeros(2), np.eye(2))
    mu = bg.sample_process("mu", bg.BetaGOS(3.0, 1.0, N), base, max_clusters=9)
    numpyro.sample("y", dist.Normal((mu * x).sum(-1) + x @ slopes, tau), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["collapsed", "table", "neighbour", "general"])
def test_the_kernel_lowers_with_full_precision_and_no_callbacks(path):
    inner = NUTS(regressions, dense_mass=True)
    kernel = bg.BetaGOSGibbs(inner, metropolis=["tau"], fastest_path=path, sweep="parallel")

    def first_draw(key, *data):
        state = kernel.sample(kernel.init(key, 10, None, data), data)
        return kernel.postprocess_fn(data, {})(state.z), state

    traced = jax.jit(first_draw).trace(jax.random.key(0), X, Y)
    assert kernel.paths == {"mu": path}
    assert assert_fit_for_accelerators(traced, N) > 0


class Lowered(BaseException):
    """Stops a fit, and passes through whatever catches its errors."""


PROFILE = pd.DataFrame({"sample": "a", "chrom": "1", "pos": np.arange(N) + 1, "log2": Y})
_RNG = np.random.default_rng(0)
SWITCHING = _RNG.normal(np.repeat(_RNG.choice([0.0, 10.0, 20.0], 150), _RNG.integers(3, 9, 150)))
BUILT_IN = {
    "fit": lambda: bg.fit(Y, df=4, progress_bar=False),
    # Only many runs that recur need the chain.
    "segment": lambda: bg.segment(SWITCHING, recurrence=True, progress_bar=False),
    "call": lambda: copynumber.call(PROFILE, progress=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_wide_batch_of_a_built_in_model_lowers_likewise(name, monkeypatch):
    shapes = []

    def stop(shape):
        shapes.append(shape)
        raise Lowered

    monkeypatch.setattr(run, "_programs", stop)
    with suppress(Lowered):
        BUILT_IN[name]()
    shape = shapes[0]._replace(width=4, form="parallel")
    with shape.place.active():
        for function, arguments in (programs.start_program(shape), programs.advance_program(shape)):
            assert_fit_for_accelerators(function.trace(*arguments), shape.size)


def test_the_check_notices_a_product_of_default_precision():
    def power(x):
        return jax.lax.fori_loop(0, 3, lambda _, y: y @ x, x)

    with pytest.raises(AssertionError, match="dot_general"):
        assert_fit_for_accelerators(jax.jit(power).trace(np.eye(2)), N)


def test_on_a_cpu_the_kernel_traces_one_form_of_each_loop():
    def model():
        numpyro.sample("y", dist.Normal(bg.sample_process("mu", prior, dist.Normal())), obs=Y)

    prior, kernel = bg.BetaGOS(3.0, 1.0, N), bg.BetaGOSGibbs(NUTS(model))
    step = jax.make_jaxpr(lambda key: kernel.sample(kernel.init(key, 10)))(jax.random.key(0))
    assert "platform_index" not in str(step)
    assert "platform_index" in str(jax.make_jaxpr(bg.cluster_ids)(np.arange(N)))


@pytest.mark.parametrize(("platform", "form"), [("cpu", "cpu"), ("gpu", "parallel")])
def test_the_form_follows_the_chosen_device(platform, form, monkeypatch):
    monkeypatch.setattr(loop_forms, "chosen_devices", lambda: [SimpleNamespace(platform=platform)])
    with loop_forms.for_device():
        assert loop_forms.current_form() == form


def card(gibibytes):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gibibytes * 2**30})


def test_the_memory_budget_follows_the_smallest_card():
    assert Placement((card(80),), False).memory_budget() == 20 * 2**30
    assert Placement((card(80), card(2)), False).memory_budget() == 2**29
    assert Placement.current().memory_budget() == 2**30


def test_calibrate_searches_on_the_cpu_when_the_device_lacks_double_precision(monkeypatch):
    tpu = SimpleNamespace(platform="tpu")  # JAX would refuse it as a default device.
    monkeypatch.setattr("numpyro_betagos.priors.calibration.chosen_devices", lambda: (tpu,))
    assert bg.calibrate(100, 4, memory="short").alpha[0] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(("given", "used"), [({}, "false"), ({PREALLOCATE: "true"}, "true")])
def test_a_command_takes_no_more_of_a_gpu_than_it_needs(given, used):
    script = f"""
import os
from numpyro_betagos.cli import main
main._run = lambda _: print(os.environ[{PREALLOCATE!r}])
main.main()
"""
    others = {name: value for name, value in os.environ.items() if name != PREALLOCATE}
    command = [sys.executable, "-c", script, "fit", "absent.csv"]
    assert subprocess.check_output(command, env=others | given, text=True).strip() == used
