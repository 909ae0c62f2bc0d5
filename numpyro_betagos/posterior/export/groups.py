"""ArviZ groups, built as xarray datasets so that both generations of ArviZ get the same data."""

import os
import re
from collections.abc import Container
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from numpyro_betagos import __version__
from numpyro_betagos.files import atomic_path

if TYPE_CHECKING:
    import arviz

Groups = dict[str, xr.Dataset]
ArviZData: TypeAlias = "arviz.InferenceData | xr.DataTree"

SAMPLE_DIMS = ("chain", "draw")
_RESERVED = {*SAMPLE_DIMS, "sample", "lp", "label"}


def assemble(groups: Groups) -> ArviZData:
    """Put datasets into the container of the installed ArviZ."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def write_netcdf(groups: Groups, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write datasets as the groups of one compressed NetCDF file, atomically."""
    encoding = {
        f"/{group}": {name: {"zlib": True, "complevel": 1} for name in dataset.data_vars}
        for group, dataset in groups.items()
    }
    with atomic_path(path, overwrite=overwrite) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def signed(groups: Groups) -> Groups:
    """Name this library in each group's attributes."""
    attrs = {"inference_library": "numpyro_betagos", "inference_library_version": __version__}
    return {name: dataset.assign_attrs(attrs) for name, dataset in groups.items()}


def dimension_name(index: pd.Index, taken: Container[str], default: str) -> str:
    """The name of `index` if it is free and NetCDF can store it, or else `default`."""
    name = index.name
    is_usable = isinstance(name, str) and re.fullmatch(r"\w[\w .-]*(?<! )", name)
    return name if is_usable and name not in _RESERVED and name not in taken else default


def coordinates(dim: str, index: pd.Index) -> dict[str, xr.Variable]:
    """Coordinates for `index` that ArviZ can select by and NetCDF can store.

    Zoned times become UTC. If labels repeat, positions take their place, and they are kept beside
    them as `label`.
    """
    attrs = {}
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        attrs["time_zone"] = "UTC"
        index = index.tz_convert(None)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufmM":
        values = index.to_numpy()
    elif index.dtype.kind in "iuf":
        values = index.to_numpy(float, na_value=np.nan) if index.hasnans else np.array(list(index))
    else:
        values = np.array([str(label) for label in index], dtype=object)
    if pd.Index(values).is_unique and not pd.isna(values).any():
        return {dim: xr.Variable(dim, values, attrs)}
    return {dim: xr.Variable(dim, np.arange(len(values))), "label": xr.Variable(dim, values, attrs)}
