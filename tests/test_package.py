"""The layering of the package, and what importing it does."""

import ast
import subprocess
import sys
from pathlib import Path

import numpyro_betagos

PACKAGE = Path(numpyro_betagos.__file__).parent
# Each may import those before it.
LAYERS = [
    *["checks", "files", "tables", "process", "gibbs", "batching", "inference", "posterior"],
    *["fitting", "priors", "copynumber", "cli", "__main__"],
]


def test_imports_point_downward():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                package, *inner = node.module.split(".")
                assert not any(part.startswith("_") for part in inner), f"{path}: private import"
                if package == "numpyro_betagos" and inner and LAYERS.index(inner[0]) > own:
                    upward.append(f"{path.name} imports {node.module}")
    assert upward == []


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
