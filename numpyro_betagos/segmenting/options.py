"""The choices that ``segment`` makes, any of which a user may make instead."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from numpyro_betagos.checks import real_number, whole_number
from numpyro_betagos.regression.design import HIGHEST_CORRELATION
from numpyro_betagos.segmenting.series import Series

MOST_OWN, _MOST_COVARIATES = 14, 100


class Choices(NamedTuple):
    """The arguments of ``segment`` that describe the model. None leaves one to the data.

    They have these types once :func:`checked_choices` has seen them.
    """

    slopes: bool | None = None
    own_spread: bool | None = None
    correlation: float | None = None
    recurrence: bool | None = None
    run_length: float | None = None
    outliers: bool = True
    period: tuple[float, ...] | None = None
    dispersion: float | None = None
    lags: tuple[int, ...] | None = None
    own_coefficients: bool | None = None
    log: bool | None = None


def checked_choices(given: Choices, group: Sequence[Series]) -> Choices:
    """Return plain Python values, or say which choice does not suit these data.

    Periods and lags become tuples, which are empty if there are to be none.
    """
    choices, series = given._asdict(), group[0]
    for name in ("slopes", "own_spread", "recurrence", "outliers", "own_coefficients", "log"):
        if isinstance(choices[name], bool | np.bool_):
            choices[name] = bool(choices[name])
        elif choices[name] is not None or name == "outliers":
            raise ValueError(f"{name} must be True or False, not {choices[name]!r}.")

    span, length = max(x.span for x in group), max(len(x.y) for x in group)
    ranges = {
        "correlation": (0, HIGHEST_CORRELATION, "A series that wanders freely is at the top."),
        "run_length": (2, 1e9, "It counts observations."),
        "period": (2, span / 2, "It counts usual steps, and the series must hold two periods."),
        "dispersion": (1, 1e12, "It multiplies the variance."),
        "lags": (1, length // 3, "They count rows back, over at most a third of the series."),
    }

    def checked(name: str, given: object) -> float:
        (low, high, hint), value = ranges[name], real_number(name, given, positive=False)
        if not low <= value <= high:
            raise ValueError(f"{name} must lie from {low} to {high:g}, not {value:g}. {hint}")
        is_count = name == "lags"
        return whole_number(name, int(value) if value % 1 == 0 else value, 1) if is_count else value

    for name in ranges:
        if (value := choices[name]) is None:
            continue
        if name not in ("period", "lags"):
            choices[name] = checked(name, value)
        elif np.ndim(value) or not value:
            listed = value if np.ndim(value) else ()
            choices[name] = tuple(sorted({checked(name, x) for x in listed}))
        else:
            top = checked(name, value)
            choices[name] = tuple(range(1, int(top) + 1)) if name == "lags" else (top,)

    numbers = ["values", "counts", "proportions"]
    suited = dict.fromkeys(["own_spread", "correlation", "lags", "log"], numbers[:1])
    suited |= dict.fromkeys(["slopes", "period", "covariates"], numbers)
    suited["dispersion"] = numbers[1:]
    for name, kinds in suited.items():
        if choices.get(name, series.regressors) and series.kind not in kinds:
            raise ValueError(
                f"{name} applies to {' and '.join(kinds)}, but these are {series.kind}. Leave it "
                f'out, or give numbers with kind="{kinds[0]}".'
            )
    _refuse_clashes(Choices(**choices), group)
    return Choices(**choices)


def _refuse_clashes(choices: Choices, group: Sequence[Series]) -> None:
    regressors = len(group[0].regressors)
    if choices.own_coefficients and not regressors:
        raise ValueError("own_coefficients are those of covariates. Give some, or leave it out.")
    if choices.lags and choices.correlation:
        raise ValueError("Lags describe the correlation of neighbours too. Give one of the two.")
    if choices.log and any(np.nanmin(series.y) <= 0 for series in group):
        raise ValueError("log needs values above zero. Leave it out, or set the others to NaN.")
    own = len(choices.lags or ()) + regressors * bool(choices.own_coefficients)
    if own > MOST_OWN or regressors > _MOST_COVARIATES:
        raise ValueError(
            f"At most {_MOST_COVARIATES} covariates are taken, and a regime can have at most "
            f"{MOST_OWN} lags and coefficients of its own. Lags may be spread out: [1, 2, 4, 8]."
        )
