"""The layering of the package, and what importing it does."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import numpyro_betagos

PACKAGE = Path(numpyro_betagos.__file__).parent
ROOT = Path(__file__).parents[1]
# Each may import those before it.
LAYERS = [
    *["checks", "cores", "files", "medians", "caches", "tables", "timeline", "series_reader"],
    "process",
    *["gibbs", "filtering", "batching", "inference", "regression", "posterior", "fitting"],
    *["segmenting", "evidence", "priors", "copynumber", "cli", "__main__"],
]


def import_graph(package):
    """Each module's imports from its package: in functions and under TYPE_CHECKING too."""
    paths = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = path
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        # A stub lists what its package loads lazily. Nothing inside may import that from the top.
        stub = path.with_suffix(".pyi")
        source = stub if stub.exists() and path.parent != package else path
        folder = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), folder)
                for alias in node.names:
                    is_module = f"{module}.{alias.name}" in paths
                    if module == package.name and not is_module:
                        assert alias.name == "__version__", f"{name} imports from the top"
                    else:
                        graph[name].add(f"{module}.{alias.name}" if is_module else module)
    return {name: targets & paths.keys() for name, targets in graph.items()}


def test_imports_point_downward():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    edges = [(name, to) for name, targets in import_graph(PACKAGE).items() for to in targets]
    assert len(edges) > 500
    assert [(name, to) for name, to in edges if layer(to) > layer(name)] == []


def test_imports_form_no_circle():
    TopologicalSorter(import_graph(PACKAGE)).prepare()


@pytest.mark.parametrize(
    "back",
    [
        "if TYPE_CHECKING:\n    from toy.result import Result",
        "def plot():\n    from toy import result",
        "from .result import Result",
        "import toy.result",
    ],
)
def test_a_circle_is_noticed_however_it_is_written(tmp_path, back):
    (toy := tmp_path / "toy").mkdir()
    (toy / "result.py").write_text("from toy.plots import plot")
    (toy / "plots.py").write_text(back)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(toy)).prepare()


def test_no_two_classes_share_a_name():
    nodes = (node for path in PACKAGE.rglob("*.py") for node in ast.parse(path.read_text()).body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert "BetaGOS" in counts
    assert [name for name, count in counts.items() if count > 1] == []


def imported(folder):
    """The other projects' packages that the code in a folder imports."""
    names = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    own = {"numpyro_betagos", "tests", "benchmarks"}
    return {name.split(".")[0] for name in names} - sys.stdlib_module_names - own


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("numpyro_betagos", ["dask"]),
        ("tests", ["dask", "test"]),
        ("benchmarks", ["benchmarks"]),
    ],
)
def test_whatever_is_imported_is_declared(folder, extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = [item for extra in extras for item in project["optional-dependencies"][extra]]
    declared = {re.match(r"[\w.-]+", item)[0] for item in project["dependencies"] + optional}
    modules = {{"scikit-learn": "sklearn"}.get(name, name) for name in declared}
    modules |= {"arviz_stats"}  # It is a part of ArviZ 1.
    assert {"numpy"} <= imported(ROOT / folder) <= modules


def test_no_private_or_retiring_part_of_jax_is_used():
    retiring = re.compile(
        r"\bjax\.(_src|lib|interpreters|config\.read|config\.FLAGS)\b|\bfrom [\w.]+\._"
    )
    assert [path.name for path in PACKAGE.rglob("*.py") if retiring.search(path.read_text())] == []


def test_importing_every_name_changes_no_setting_of_jax():
    script = """
import os, jax, numpyro
before = dict(jax.config.values), dict(os.environ)
from numpyro_betagos import *
from numpyro_betagos.copynumber import *
assert all(jax.config.values[name] == value for name, value in before[0].items())
assert dict(os.environ) == before[1]
jax.config.update("jax_num_cpu_devices", 2)  # Raises if a backend has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_programs_are_the_same_in_every_process_so_that_caches_hit():
    script = """
import hashlib, jax, numpyro, numpyro.distributions as dist, numpyro_betagos as bg
from numpyro_betagos.batching.normal_chain import NormalProblem
from numpyro_betagos.batching.programs import PaddedLayout, Shape, advance_program
from numpyro_betagos.process.devices import Placement
def model(y):
    prior = bg.BetaGOS(numpyro.sample("alpha", dist.Exponential()), 1.0, 5)
    numpyro.sample("y", dist.Poisson(bg.sample_process("mu", prior, dist.Gamma(2.0))), obs=y)
kernel, y = bg.BetaGOSGibbs(numpyro.infer.NUTS(model)), jax.numpy.arange(5)
problem = NormalProblem(y, y, {"alpha": 1, "beta": 1, "innovation": 0.1}, 0, 1, 1, 1, 4)
layout = PaddedLayout.of(problem, 8)
shape = Shape(layout, 8, 8, 2, 1, Placement.current(), "cpu")
run = jax.jit(lambda key: kernel.sample(kernel.init(key, 5, None, (y,)), (y,)))
advance, arguments = advance_program(shape)
for traced in (advance.trace(*arguments), run.trace(jax.random.key(0))):
    print(hashlib.sha256(traced.lower().as_text().encode()).hexdigest())
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).split()
        for seed in "12"
    )
    assert len(first) == 2
    assert first == second
