"""The file of a saved fit."""

import os
from collections.abc import Mapping

import numpy as np

from numpyro_betagos.posterior.fit_record import FitRecord
from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive
from numpyro_betagos.process import distributions

FORMAT = Format("Fit", 2)
_PLAIN = "base_loc", "base_scale", "settings", "name"


def write_fit(fit: FitRecord, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write `fit` atomically."""
    kind = "GOS" if isinstance(fit.prior, distributions.GOS) else "BetaGOS"
    groups: dict[str, Mapping[str, object]] = {
        "data": {"y": fit.y, "weights": fit.weights},
        "samples": fit.samples,
        "traces": fit.traces,
        "moments": fit.moments or {},
        "prior": {field: getattr(fit.prior, field) for field in fit.prior.arg_constraints},
    }
    header = {"prior": kind} | {key: getattr(fit, key) for key in _PLAIN}
    write_archive(path, FORMAT, header, groups, fit.index, overwrite)


def read_fit(path: str | os.PathLike[str]) -> FitRecord:
    """Read any version of the file."""
    with read_archive(path, FORMAT) as (header, groups, index):
        if header["version"] == 1:
            groups["prior"]["persistence"] = np.zeros(())
        kind = getattr(distributions, header["prior"])
        return FitRecord(
            samples=groups["samples"],
            traces=groups["traces"],
            moments=groups["moments"] or None,
            y=groups["data"]["y"],
            weights=groups["data"].get("weights"),
            index=index,
            prior=kind(**{field: groups["prior"][field] for field in kind.arg_constraints}),
            **{key: header[key] for key in _PLAIN},
        )
