import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling takes most of the time. Tracing makes many objects, and the older emitters are quicker.
gc.set_threshold(100_000, 20, 20)
if version("jax").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
pytest.register_assert_rewrite("tests.gibbs.exact", "tests.inference.exact")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def compile_quickly(request):
    """These tests run tiny models, which take far longer to optimise than to sample."""
    is_tiny = {"inference", "posterior"} & set(request.path.parent.parts[-2:])
    if not is_tiny and request.path.name != "test_docs.py":
        yield
        return
    import jax

    from numpyro_betagos.batching import compiling

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    compiling._programs.clear()  # They round differently from those of other processes.
    jax.clear_caches()  # Programs that are kept slow every later compilation down.


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets, which are not distributed with the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BETAGOS_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real data sets are absent; point BETAGOS_DATA at their folder")
    return folder
