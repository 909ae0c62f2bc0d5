"""Describe the public interface as plain data, and find what a later description breaks.

griffe cannot do this: it takes every module without an underscore for public, and knows nothing of
flags, columns or the methods that come from NumPyro.
"""

import argparse
import inspect
import io
import json
import warnings
from contextlib import redirect_stdout
from functools import reduce
from importlib import import_module
from pathlib import Path

import pandas as pd
import xarray as xr

from numpyro_betagos.cli.main import build_parser, main

DATA = Path(__file__).parent / "data"
CALL = ["call", str(DATA / "cohort.csv"), f"--regions={DATA / 'regions.bed'}", "--plots=none"]
CALL += ["--sex=A=male", "--neutral=B=0.01", "--seed=7", "--quiet", "--no-cache"]
FIT = ["fit", str(DATA / "series.csv"), "--num-warmup=50", "--num-samples=20", "--num-chains=2"]
FIT += ["--quiet", "--no-cache"]
REQUIRED = "<required>"


def resolve(path):
    """The object at ``module:name.name``."""
    module, _, names = path.partition(":")
    return reduce(getattr, names.split("."), import_module(module))


def describe_name(path):
    """A parameter list, in the form that ``broken`` reads, or the kind of what takes none."""
    value = resolve(path)
    if inspect.isclass(value) and issubclass(value, Warning):
        return {"bases": {base.__name__: True for base in value.__mro__}}
    if not callable(value):
        return "property"
    found = {"by position": [], "by keyword": [], "parameters": {}}
    signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
    for name, parameter in signature.parameters.items():
        is_star = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        is_required = parameter.default is parameter.empty and not is_star
        default = None if is_star else REQUIRED if is_required else repr(parameter.default)
        key = parameter.kind.name if is_star else name  # No caller can use the name of a star.
        found["parameters"][key] = f"{parameter.kind.name} = {default}"
        if not is_star:
            is_keyword = parameter.kind == parameter.KEYWORD_ONLY
            found["by keyword" if is_keyword else "by position"].append(name)
    return found


def describe_commands():
    """Every argument of every command."""
    parser = build_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, own in {"betagos": parser, **commands.choices}.items():
        found[command] = {"by position": [], "arguments": {}, "choices": {}}
        for action in own._actions:
            if not action.option_strings:
                found[command]["by position"].append(action.dest)
            default = REQUIRED if action.required else repr(action.default)
            kind = type(action).__name__.strip("_"), getattr(action.type, "__name__", "str")
            # A positional that may be left out still takes one value. Its default says the rest.
            nargs = None if action.nargs == "?" and not action.option_strings else action.nargs
            for flag in action.option_strings or [action.dest]:
                found[command]["arguments"][flag] = f"{kind}, nargs {nargs} = {default}"
                if action.choices:
                    found[command]["choices"][flag] = dict.fromkeys(action.choices, True)
    return found


def describe_outputs(folder):
    """Run both commands, and give the columns, keys or variables of each file."""
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        assert main([*FIT, "-o", str(folder / "fit")]) == 0
        assert main([*CALL, "--plots=all", "-o", str(folder / "call")]) == 0
    files = [path for path in sorted(folder.rglob("*.*")) if path.parent.name != "checkpoints"]
    return {path.relative_to(folder).as_posix(): _contents(path) for path in files}


def _contents(path):
    if path.suffix in (".tsv", ".gz", ".seg", ".cns"):
        return {"by position": pd.read_csv(path, sep="\t").columns.tolist()}
    if path.suffix == ".json":
        record = json.loads(path.read_text())
        return dict.fromkeys(record, True) | {"settings": dict.fromkeys(record["settings"], True)}
    if path.suffix == ".nc":
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return {g: {n: str(v.dims) for n, v in tree[g].data_vars.items()} for g in tree}
    return "file"


def broken(released, now, place=""):
    """Yield each promise of ``released`` that ``now`` does not keep. Additions break none."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, old in released.items():
            if key not in now:
                yield f"{place}/{key} is gone"
            elif key == "by keyword":
                if [name for name in now[key] if name in old] != old:
                    yield f"{place}/{key} was {old} and is {now[key]}"
            else:
                yield from broken(old, now[key], f"{place}/{key}")
        for key in now.keys() - released.keys():
            if isinstance(now[key], str) and now[key].endswith(REQUIRED):
                yield f"{place}/{key} is new and has no default"
    elif isinstance(released, list) and isinstance(now, list):
        if now[: len(released)] != released:
            yield f"{place} was {released} and is {now}"
    elif released != now and not _became_optional(released, now):
        yield f"{place} was {released} and is {now}"


def _became_optional(old, new):
    is_text = isinstance(old, str) and isinstance(new, str)
    return is_text and old.endswith(REQUIRED) and new.startswith(old.removesuffix(REQUIRED))
