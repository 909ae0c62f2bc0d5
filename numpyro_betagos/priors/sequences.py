"""From a user's sequences to one padded, standardised batch of models."""

from collections.abc import Mapping
from math import inf
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from numpyro_betagos.fitting.data import Priors, as_weights, scaled_priors
from numpyro_betagos.fitting.dated import indexed_by_dates, ordered_series
from numpyro_betagos.fitting.rounding import checked_resolution
from numpyro_betagos.gibbs.families.normal import Normal
from numpyro_betagos.gibbs.normal_model import NormalModel

_LENGTH_STEP = 32


def as_sequences(y: Any) -> list[np.ndarray]:
    """Return the sequences in a series, a list, an array's rows or a table's columns."""
    if isinstance(y, pd.DataFrame | Mapping):
        parts = [(f"y[{name!r}]", part) for name, part in indexed_by_dates(y).items()]
    elif _holds_sequences(y):
        parts = [(f"y[{k}]", part) for k, part in enumerate(y)]
    else:
        parts = [("y", y)]
    sequences = [ordered_series(part, title=title).values for title, part in parts]
    if not any(np.count_nonzero(~np.isnan(values)) > 1 for values in sequences):
        raise ValueError(
            "No sequence has two observations, so y says nothing about the prior. The sequences "
            "of an array are its rows."
        )
    return sequences


def _holds_sequences(y: Any) -> bool:
    if isinstance(y, list | tuple) or getattr(y, "dtype", None) == np.dtype(object):
        return any(isinstance(item, list | tuple) or np.ndim(item) > 0 for item in y)
    return np.ndim(y) > 1


def stacked_models(
    sequences: list[np.ndarray],
    num_chains: int,
    df: float,
    resolution: float | None,
    **given: float | None,
) -> tuple[NormalModel, Priors]:
    """Return a model without a prior for each chain of each sequence, and their common base.

    The sequences share one base, scaled to them all: one that has a single level would otherwise
    get a base as narrow as its noise, which cannot tell one cluster from many.
    """
    pooled = np.concatenate(sequences)
    shared = scaled_priors(pooled, as_weights(None, pooled), resolution=0, **given)
    size = -(-max(map(len, sequences)) // _LENGTH_STEP) * _LENGTH_STEP
    spacings = [checked_resolution(resolution, y) for y in sequences]

    def model(y: np.ndarray, spacing: float) -> NormalModel:
        weight = as_weights(None, y)
        own = scaled_priors(y, weight, resolution=spacing, **given)
        centre = np.nanmedian(y)
        unit = np.nanstd(y) if np.nanmin(y) < np.nanmax(y) else own.base_scale
        padding = (0, size - len(y))
        return NormalModel(
            np.pad(np.nan_to_num((y - centre) / unit), padding),  # type: ignore[arg-type]
            np.pad(weight, padding),  # type: ignore[arg-type]
            None,  # type: ignore[arg-type]
            Normal((shared.base_loc - centre) / unit, shared.base_scale / unit),
            own.noise_shape,
            own.noise_scale / unit**2,
            len(y),
            None if df == inf else df,
            spacing / unit if any(spacings) else None,
        )

    models = jax.tree.map(
        lambda *parts: jnp.asarray(np.repeat(parts, num_chains, axis=0)),
        *map(model, sequences, spacings),
    )
    return models, shared
