"""The ArviZ groups of a segmentation.

There is no pointwise log likelihood: leaving one value out of correlated noise, or of a series
whose outliers were set aside, would not mean what ``arviz.loo`` takes it to mean.
"""

import numpy as np
import xarray as xr

from numpyro_betagos.posterior.export.groups import SAMPLE_DIMS, coordinates, dimension_name, signed
from numpyro_betagos.segmenting.record import SegmentRecord

Variable = tuple[tuple[str, ...], np.ndarray]  # the names of its axes, and its values


def groups(record: SegmentRecord) -> dict[str, xr.Dataset]:
    series, samples = record.series, record.samples
    dim = dimension_name(record.series.index, {*samples, "y", "column", "component"}, "observation")
    coords = coordinates(dim, record.series.index)
    axes = {"column": series.columns, "component": series.components}
    named = {axis: np.array(names, object) for axis, names in axes.items() if names}

    def variable(dims: tuple[str, ...], values: np.ndarray, last: str) -> Variable:
        return ((*dims, last), values) if last in named else (dims, values[..., 0])

    component = "component" if series.categories else "column"
    posterior: dict[str, Variable]
    posterior = {name: (SAMPLE_DIMS, samples[name]) for name in ("num_changes", "num_clusters")}
    for name in record.learned_noise:
        posterior[name] = variable(SAMPLE_DIMS, samples[name], "column")
    names = {name: name for name in ("level", "slope", "spread")}
    names |= {f"coefficient_{k}": f"coefficient_{x}" for k, x in enumerate(series.regressors)}
    for name in filter(samples.__contains__, names):
        title = names[name].replace("/", "_")  # A slash would name a group in NetCDF.
        posterior[title] = variable((*SAMPLE_DIMS, dim), samples[name], component)

    def dataset(variables: dict[str, Variable]) -> xr.Dataset:
        data = xr.Dataset(variables, coords)
        runs = {axis: np.arange(data.sizes[axis]) for axis in SAMPLE_DIMS if axis in data.dims}
        return data.assign_coords(runs | {k: v for k, v in named.items() if k in data.dims})

    observed = {"y": variable((dim,), series.y, "column")}
    return signed({"posterior": dataset(posterior), "observed_data": dataset(observed)})
