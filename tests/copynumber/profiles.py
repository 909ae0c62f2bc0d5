"""Small profiles, and a stand-in sampler for the tests that are not about the model."""

import os

import numpy as np
import pandas as pd

from numpyro_betagos import copynumber
from numpyro_betagos.copynumber.sampling import model
from numpyro_betagos.copynumber.sampling.draws import LevelDraws, as_runs, joined

QUICK = {"num_warmup": 50, "num_samples": 50, "num_chains": 2}
QUICK_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]
TABLES = ["probes", "segments", "runs", "regions", "frequencies", "samples", "diagnostics"]


def profile(name="a", noise=0.0, seed=0, **chromosomes):
    """A table from chromosomes given as lists of (level, probes); probe i lies at 100 (i + 1)."""
    rng = np.random.default_rng(seed)
    parts = []
    for chrom, runs in chromosomes.items():
        level = np.repeat(*zip(*runs, strict=True)).astype(float)
        position = 100 * np.arange(1, len(level) + 1)
        columns = {"pos": position, "log2": rng.normal(level, noise)}
        parts.append(pd.DataFrame({"sample": name, "chrom": chrom, **columns}))
    return pd.concat(parts, ignore_index=True)


def cohort(size, noise=0.1):
    """Samples S0, S1, ... whose gains differ in length."""
    runs = [[(0, 30), (0.7, 10 + k), (0, 20 - k)] for k in range(size)]
    each = [profile(f"S{k}", noise, k, chr1=runs[k], chr2=[(0, 60)]) for k in range(size)]
    return pd.concat(each, ignore_index=True)


def draws_of(levels):
    """Wrap levels of shape (chain, draw, n)."""
    flat = np.ones(levels.shape[:2])
    runs = joined([as_runs(row) for rows in levels for row in rows])
    return LevelDraws(
        levels.shape[2], runs, {"tau": flat / 20, "num_clusters": flat, "log_density": flat}
    )


def echo_sampler(profiles, settings, progress=None):
    """Take the data for the truth, give or take 0.01."""
    jitter = np.tile(np.linspace(-0.01, 0.01, 10), (2, 1))[..., None]
    return [{c: draws_of(y + jitter) for c, (y, _) in p.chromosomes.items()} for p in profiles]


def use_sampler(monkeypatch, sampler=echo_sampler):
    """Replace the sampler, and give the growing list of the samples that it is asked to fit."""
    fitted = []

    def counting(profiles, settings, progress=None):
        fitted.extend(profile.name for profile in profiles)
        return sampler(profiles, settings, progress)

    monkeypatch.setattr(model, "sample_profiles", counting)
    monkeypatch.setattr(model, "prepare_sampler", lambda *_: None)
    return fitted


def shared_cache(tmp_path_factory):
    """Variables under which the processes that the tests start compile the sampler only once."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", tmp_path_factory.getbasetemp() / "jax")
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "BETAGOS_TRUST_CACHE": "1",  # It may lie in a checkout that a group can write to.
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def call(table, **options):
    return copynumber.call(table, **{**QUICK, "progress": False, **options})


def assert_same(left, right):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(left, name), getattr(right, name), check_exact=True)


def runs_of(calls):
    """(chrom, first probe, last probe, call), counting probes from 1."""
    return [(r.chrom, r.start // 100, r.end // 100, r.call) for r in calls.runs.itertuples()]
