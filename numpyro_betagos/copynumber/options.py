"""Check the arguments of ``call`` and turn them into samples and settings."""

import dataclasses
import difflib
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from numpyro_betagos import __version__
from numpyro_betagos.copynumber.calling.inputs import Regions, Sample, Settings, Track
from numpyro_betagos.copynumber.calling.rules import CallRules
from numpyro_betagos.copynumber.calling.sex import SEXES
from numpyro_betagos.copynumber.cohort.manifest import Request
from numpyro_betagos.copynumber.cohort.stores import Lazy
from numpyro_betagos.copynumber.readers import read_regions
from numpyro_betagos.copynumber.sampling.model import ModelSettings
from numpyro_betagos.process.devices import uses_float64

_PLACE = ["chrom", "start", "end"]


def make_settings(paper: bool, regions: pd.DataFrame, options: dict[str, Any]) -> Settings:
    """Share the keyword options between the model and the calling rules."""
    kinds = (ModelSettings, CallRules)
    names = [[field.name for field in dataclasses.fields(kind)] for kind in kinds]
    known = [*names[0], *names[1]]
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Settings: {', '.join(known)}."
            raise TypeError(f"call() has no setting {name!r}. {hint}")
    model, rules = ({key: options[key] for key in own if key in options} for own in names)
    return Settings(
        (ModelSettings.paper if paper else ModelSettings)(**model),
        (CallRules.paper if paper else CallRules)(**rules),
        Regions(
            np.array(regions["chrom"].tolist(), str), *regions[_PLACE[1:]].to_numpy(np.int64).T
        ),
    )


def describe_settings(settings: Settings) -> dict[str, Any]:
    """All that decides the result besides the input, in values that JSON keeps exactly."""
    return _plain(settings.model, settings.rules) | {
        "float64": uses_float64(),
        "version": __version__,
    }


def describe_request(settings: Settings, paper: bool, given: Iterable[str]) -> Request:
    """The settings, with what it takes to tell a user's change from a release's."""
    defaults = {
        "usual": _plain(ModelSettings(), CallRules()),
        "paper": _plain(ModelSettings.paper(), CallRules.paper()),
    }
    preset = "paper" if paper else "usual"
    calling = frozenset(dataclasses.asdict(settings.rules))
    return Request(describe_settings(settings), frozenset(given), preset, defaults, calling)


def _plain(model: ModelSettings, rules: CallRules) -> dict[str, Any]:
    values = dataclasses.asdict(model) | dataclasses.asdict(rules)
    del values["memory_budget"]  # It changes no draw, and a run that ran out must resume with less.
    del values["sweep"]  # It goes with the device, which may change when a run resumes.
    plain = {key: v.item() if isinstance(v, np.generic) else v for key, v in values.items()}
    return {key: "inf" if value == math.inf else value for key, value in plain.items()}


def check_regions(regions: pd.DataFrame | str | os.PathLike[str] | None) -> pd.DataFrame:
    """Give a table of ``name chrom start end`` from a BED file, a table or nothing."""
    if regions is None:
        regions = pd.DataFrame(columns=_PLACE)
    elif isinstance(regions, str | os.PathLike):
        regions = read_regions(regions)
    if not isinstance(regions, pd.DataFrame) or not set(_PLACE) <= set(regions.columns):
        raise TypeError("regions must be a BED file or a table with columns chrom, start and end.")
    table = regions.reset_index(drop=True)
    start, end = (pd.to_numeric(table[name], errors="coerce").astype(float) for name in _PLACE[1:])
    good = (start >= 0) & (start <= end) & (end < 2**53) & (start % 1 == 0) & (end % 1 == 0)
    good &= table["chrom"].notna()
    if not good.all():
        raise ValueError(
            f"Region {regions.index[good.argmin()]} needs a chromosome and whole positions with "
            f"start <= end, not {table.loc[good.argmin(), _PLACE].tolist()}."
        )
    checked = pd.DataFrame({"chrom": table["chrom"].astype(str), "start": start, "end": end})
    checked = checked.astype({"start": np.int64, "end": np.int64})
    unnamed = [f"{chrom}:{first}-{last}" for chrom, first, last in checked.itertuples(index=False)]
    checked.insert(0, "name", table.get("name", pd.Series(unnamed, dtype=str)))
    return checked


def make_samples(
    names: list[str],
    tracks: Mapping[str, dict[str, Track]],
    **said: object,
) -> Mapping[str, Sample]:
    """Give each sample that has tracks what the user said of it, by the fields of a sample."""
    checks: dict[str, Callable[[str, object], str | float]] = {
        "sex": _check_sex,
        "reference_sex": _check_sex,
        "neutral": _check_level,
        "purity": partial(_check_between, 0.0, 1.0),
        "ploidy": partial(_check_between, 0.5, 12.0),
    }
    each = {key: _per_sample(key, given, names, checks[key]) for key, given in said.items()}

    def sample(name: str) -> Sample:
        own: dict[str, Any] = {key: values.get(name) for key, values in each.items()}
        return Sample(name, tracks[name], **own)

    return Lazy(tracks, sample)


def _per_sample(
    option: str, given: object, names: list[str], check: Callable[[str, object], str | float]
) -> dict[str, str | float]:
    if not isinstance(given, Mapping | pd.Series):
        return {} if given is None else dict.fromkeys(names, check(option, given))
    values = {str(name): value for name, value in given.items()}
    if strangers := sorted(set(values) - set(names)):
        raise ValueError(
            f"{option} names samples that are not in the input: {', '.join(strangers)}. "
            f"The input has {', '.join(names)}."
        )
    return {name: check(option, value) for name, value in values.items() if not pd.isna(value)}


def _check_sex(option: str, value: object) -> str:
    for sex in SEXES:
        if isinstance(value, str) and value.lower() in (sex, sex[0]):
            return sex
    raise ValueError(f"{option} must be 'female' or 'male', not {value!r}.")


def _check_between(low: float, high: float, option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) <= high:
        raise ValueError(
            f"{option} must be a number above {low:g} and at most {high:g}, not {value!r}."
        )
    return float(value)


def _check_level(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{option} must be a finite log2 ratio, not {value!r}.")
    return float(value)
