"""The file of a saved fit: a NumPy `.npz` archive with a JSON header, and no pickle."""

import json
import os
import zipfile
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from numpyro_betagos.files import atomic_path
from numpyro_betagos.posterior.indexes import decode_index, encode_index

if TYPE_CHECKING:
    from numpyro_betagos.posterior.result import Fit

FORMAT = "numpyro_betagos.Fit"
VERSION = 2
_UNREADABLE = (KeyError, TypeError, ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error)
_PRIOR_FIELDS = {
    "BetaGOS": ("alpha", "beta", "innovation", "persistence"),
    "GOS": ("logits", "innovation", "persistence"),
}


def write_fit(fit: "Fit", path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write `fit` atomically."""
    kind = "GOS" if hasattr(fit.prior, "logits") else "BetaGOS"
    groups: dict[str, dict[str, Any]] = {
        "data": {"y": fit.y, "weights": fit.weights},
        "samples": fit.samples,
        "traces": fit.traces,
        "moments": fit.moments or {},
        "prior": {field: getattr(fit.prior, field) for field in _PRIOR_FIELDS[kind]},
    }
    arrays = {
        f"{group}/{name}": np.asarray(values)
        for group, members in groups.items()
        for name, values in members.items()
        if values is not None
    }
    header = {
        "format": FORMAT,
        "version": VERSION,
        "prior": kind,
        "base_loc": fit.base_loc,
        "base_scale": fit.base_scale,
        "settings": fit.settings,
        "name": fit.name,
        "index": encode_index(fit.index, arrays),
    }
    text = json.dumps(header, default=lambda value: np.asarray(value).tolist())
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    with atomic_path(path, overwrite=overwrite) as temporary, open(temporary, "wb") as stream:
        np.savez_compressed(stream, allow_pickle=False, **arrays)


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the arguments of :class:`Fit`."""
    from numpyro_betagos.process import distributions

    header, arrays = _read_archive(path)

    def group(name: str) -> dict[str, np.ndarray]:
        prefix = f"{name}/"
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}

    try:
        prior = {field: arrays[f"prior/{field}"] for field in _PRIOR_FIELDS[header["prior"]]}
        return {
            "samples": group("samples"),
            "traces": group("traces"),
            "moments": group("moments") or None,
            "y": arrays["data/y"],
            "weights": arrays.get("data/weights"),
            "index": decode_index(header["index"], arrays),
            "prior": getattr(distributions, header["prior"])(**prior),
            **{key: header[key] for key in ("base_loc", "base_scale", "settings", "name")},
        }
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}. Save the fit again.") from error


def _read_archive(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    foreign = f"{path} is not a file written by Fit.save, or it is damaged."
    with open(path, "rb") as stream:
        try:
            arrays = dict(np.lib.npyio.NpzFile(stream, allow_pickle=False))
            header = json.loads(bytes(arrays["header"]))
            is_ours, version = header["format"] == FORMAT, header["version"]
        except _UNREADABLE as error:
            raise ValueError(foreign) from error
    if not is_ours:
        raise ValueError(foreign)
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, and this release reads versions 1 to {VERSION}. "
            "Upgrade numpyro-betagos."
        )
    if version == 1:
        arrays["prior/persistence"] = np.zeros(())
    return header, arrays
