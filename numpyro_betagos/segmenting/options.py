"""The choices that ``segment`` makes, any of which a user may make instead."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from numpyro_betagos.checks import real_number
from numpyro_betagos.gibbs.series.measurements import HIGHEST_CORRELATION
from numpyro_betagos.segmenting.data import Series


class Choices(NamedTuple):
    """The arguments of ``segment`` that describe the model. None leaves one to the data."""

    slopes: bool | None
    own_spread: bool | None
    correlation: float | None
    recurrence: bool | None
    run_length: float | None
    outliers: bool
    period: float | None
    dispersion: float | None


def checked_choices(given: Choices, series: Series) -> Choices:
    """Return plain Python values, or say which choice does not suit these data."""
    choices: dict[str, Any] = given._asdict()
    for name in ("slopes", "own_spread", "recurrence", "outliers"):
        if isinstance(choices[name], bool | np.bool_):
            choices[name] = bool(choices[name])
        elif choices[name] is not None or name == "outliers":
            raise ValueError(f"{name} must be True or False, not {choices[name]!r}.")
    for name in ("correlation", "run_length", "period", "dispersion"):
        if choices[name] is not None:
            choices[name] = real_number(name, choices[name], positive=False)

    length = len(series.y)
    ranges = {
        "correlation": (0, HIGHEST_CORRELATION, "A series that wanders freely is at the top."),
        "run_length": (2, 1e9, "It counts observations."),
        "period": (2, length / 2, "It counts observations, and the series must hold two periods."),
        "dispersion": (1, 1e12, "It multiplies the variance."),
    }
    for name, (low, high, hint) in ranges.items():
        if isinstance(value := choices[name], Real) and not low <= float(value) <= high:
            raise ValueError(f"{name} must lie from {low} to {high:g}, not {value:g}. {hint}")

    suited = {
        "slopes": ["values"],
        "own_spread": ["values"],
        "correlation": ["values"],
        "period": ["values", "counts"],
        "dispersion": ["counts", "proportions"],
    }
    for name, kinds in suited.items():
        if choices[name] and series.kind not in kinds:
            raise ValueError(
                f"{name} applies to {' and '.join(kinds)}, but these are {series.kind}. Leave it "
                f'out, or give numbers with kind="{kinds[0]}".'
            )
    return Choices(**choices)
