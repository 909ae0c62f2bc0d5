"""The ArviZ groups of a fit of the Normal model."""

from itertools import product

import numpy as np
import xarray as xr

from numpyro_betagos.posterior.export.groups import SAMPLE_DIMS, coordinates, dimension_name, signed
from numpyro_betagos.posterior.fit_record import FitRecord
from numpyro_betagos.posterior.prediction.models import noise_log_density

_BLOCK_VALUES = 2**18


def fit_groups(fit: FitRecord, log_likelihood: bool) -> dict[str, xr.Dataset]:
    dim = dimension_name(fit.index, {*fit.samples, "y"}, "observation")
    along = coordinates(dim, fit.index)
    mu, tau = fit.samples["mu"], fit.samples["tau"]
    runs = {axis: np.arange(size) for axis, size in zip(SAMPLE_DIMS, tau.shape, strict=True)}
    posterior = {site: (SAMPLE_DIMS, fit.samples[site]) for site in fit.traces}
    groups = {
        "posterior": xr.Dataset(posterior | {"mu": ((*SAMPLE_DIMS, dim), mu)}, runs | along),
        "sample_stats": xr.Dataset({"lp": posterior["log_density"]}, runs),
        "observed_data": xr.Dataset({"y": (dim, fit.y)}, along),
    }
    weights = np.ones_like(fit.y) if fit.weights is None else fit.weights
    # A missing value has log likelihood zero, which would count as a perfect prediction in LOO.
    seen = np.flatnonzero(~np.isnan(fit.y) & (weights > 0))
    if log_likelihood and seen.size:
        terms = np.empty((*tau.shape, len(seen)))
        y, spread = fit.y[seen], weights[seen] ** -0.5
        step = max(_BLOCK_VALUES // len(seen), 1)
        for chain, first in product(range(len(tau)), range(0, tau.shape[1], step)):
            draws = chain, slice(first, first + step)
            residual, scale = y - mu[draws][:, seen], tau[draws][:, None] * spread
            terms[draws] = noise_log_density(residual, scale, fit.df, fit.resolution)
        labels = groups["observed_data"].isel({dim: seen}).coords
        dataset = xr.Dataset({"y": ((*SAMPLE_DIMS, dim), terms)}, labels)
        groups["log_likelihood"] = dataset.assign_coords(runs)
    return signed(groups)
