"""The file of a saved fit."""

import os
from collections.abc import Mapping

import numpy as np

from numpyro_betagos.posterior.fit_record import FitRecord
from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive

FORMAT = Format("Fit", 2)
_PRIOR_FIELDS = {
    "BetaGOS": ("alpha", "beta", "innovation", "persistence"),
    "GOS": ("logits", "innovation", "persistence"),
}
_PLAIN = "base_loc", "base_scale", "settings", "name"


def write_fit(fit: FitRecord, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write `fit` atomically."""
    kind = "GOS" if hasattr(fit.prior, "logits") else "BetaGOS"
    groups: dict[str, Mapping[str, object]] = {
        "data": {"y": fit.y, "weights": fit.weights},
        "samples": fit.samples,
        "traces": fit.traces,
        "moments": fit.moments or {},
        "prior": {field: getattr(fit.prior, field) for field in _PRIOR_FIELDS[kind]},
    }
    header = {"prior": kind} | {key: getattr(fit, key) for key in _PLAIN}
    write_archive(path, FORMAT, header, groups, fit.index, overwrite)


def read_fit(path: str | os.PathLike[str]) -> FitRecord:
    """Read any version of the file."""
    from numpyro_betagos.process import distributions

    with read_archive(path, FORMAT) as (header, groups, index):
        if header["version"] == 1:
            groups["prior"]["persistence"] = np.zeros(())
        prior = {field: groups["prior"][field] for field in _PRIOR_FIELDS[header["prior"]]}
        return FitRecord(
            samples=groups["samples"],
            traces=groups["traces"],
            moments=groups["moments"] or None,
            y=groups["data"]["y"],
            weights=groups["data"].get("weights"),
            index=index,
            prior=getattr(distributions, header["prior"])(**prior),
            **{key: header[key] for key in _PLAIN},
        )
