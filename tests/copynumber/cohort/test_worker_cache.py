"""A Dask worker leaves a compilation cache that others can write to unused."""

import os

import jax
import pytest

from numpyro_betagos.copynumber.sampling import model
from tests.copynumber.profiles import call, cohort, echo_sampler

distributed = pytest.importorskip("distributed")


def use_compiling_sampler():
    def sampler(profiles, settings, progress):
        jax.jit(lambda x: x + 1)(0)  # A new function, so it is compiled each time.
        return echo_sampler(profiles, settings)

    model.sample_profiles = sampler


@pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
def test_a_worker_stops_using_a_cache_that_others_can_write_to(tmp_path):
    cache = tmp_path / "cache"
    variables = {
        "JAX_COMPILATION_CACHE_DIR": str(cache),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "BETAGOS_TRUST_CACHE": "",
    }
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, local_directory=tmp_path, env=variables, **place
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(use_compiling_sampler)
        assert not cache.exists(), "importing the package compiles before the cache is checked"
        call(cohort(1), client=client)
        (program,) = cache.iterdir()
        program.unlink()
        cache.chmod(0o777)
        with pytest.warns(UserWarning, match="On a Dask worker.*others can write") as caught:
            assert len(call(cohort(3), client=client).samples) == 3
    assert (len(caught), list(cache.iterdir())) == (1, [])
