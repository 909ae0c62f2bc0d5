"""Timing, and the series that the speed benchmarks share."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

import jax
import numpy as np


class Usage(NamedTuple):
    """Wall time, peak resident memory, output and processor time of a command."""

    seconds: float
    gibibytes: float
    output: str
    busy: float


def device():
    """Name what JAX runs on."""
    first = jax.devices()[0]
    return f"{jax.local_device_count()} x {first.device_kind}, JAX {jax.__version__}"


def best_times(*functions, repeats=7):
    """The least wall time of each function. They take turns, so that drift affects all alike."""
    times = np.zeros((repeats + 1, len(functions)))
    for row in times:
        for j, function in enumerate(functions):
            began = time.perf_counter()
            jax.block_until_ready(function())
            row[j] = time.perf_counter() - began
    return times[1:].min(0)


def run_command(command, **environment):
    """Run a command to its end, with no compilation cache unless ``environment`` gives one."""
    unwanted = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"
    inherited = {name: value for name, value in os.environ.items() if name not in unwanted}
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=inherited | environment
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed with status {status}.")
    busy = usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - began, usage.ru_maxrss / 2**20, output, busy)


def betagos(folder, cache, *arguments):
    """Run a command of ours, with its output in ``folder / "out"``."""
    command = [sys.executable, "-m", "numpyro_betagos", *arguments, "-o", folder / "out"]
    return run_command([*command, "--overwrite", "--quiet"], BETAGOS_CACHE_DIR=str(cache))


def report(name, ratio, detail):
    print(f"{name}: {ratio:,.2f}x; {detail}", flush=True)


def growth(name, script, short, iterations, clock="seconds"):
    """Report a script's time and memory at two lengths, a factor of ten apart. Give its outputs."""
    small, large = (
        run_command([sys.executable, "-W", "ignore", "-c", script, n, iterations])
        for n in (short, 10 * short)
    )
    name = f"{name} at n = {10 * short:,} / {short:,}"
    slow, quick = getattr(large, clock), getattr(small, clock)
    detail = f"{slow:.0f} against {quick:.0f} s, 2 chains of 2 x {iterations}"
    report(f"{name}, {'processor ' * (clock == 'busy')}time", slow / quick, detail)
    detail = f"{large.gibibytes:.2f} against {small.gibibytes:.2f} GiB"
    report(f"{name}, memory", large.gibibytes / small.gibibytes, detail)
    return float(large.output), float(small.output)


def states(length, seed=0, noise=0.25):
    """Four levels, in runs of about twenty. Returns the data and each observation's state."""
    rng = np.random.default_rng(seed)
    state = np.cumsum(rng.integers(1, 4, length) * (rng.random(length) < 0.05)) % 4
    return rng.normal(np.array([0.0, 1.0, -1.0, 2.5])[state], noise), state


def segments(length, count, seed=0, noise=0.25):
    """``count`` runs of equal length, each at a level of its own."""
    rng = np.random.default_rng(seed)
    level = np.arange(count) % 2 + rng.normal(0, 0.15, count)
    return rng.normal(level[np.arange(length) * count // length], noise)


def recurring(levels, seed, length):
    """Levels 1.5 noise units apart, in runs of mean 40. Returns the data and the states."""
    rng = np.random.default_rng([levels, seed])
    state = np.cumsum(rng.integers(1, levels, length) * (rng.random(length) < 1 / 40)) % levels
    return rng.normal(1.5 * (state - (levels - 1) / 2)), state
