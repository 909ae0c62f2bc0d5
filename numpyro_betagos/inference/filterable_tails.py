"""A Student-t site as the filter takes it, read off the model at two Gaussian widths."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from numpyro.primitives import Messenger

from numpyro_betagos.filtering.rows import HeavyTailed
from numpyro_betagos.filtering.terms import Observed
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.inference.noise_sites import Site, gaussian_stand_in, noise_of


class AsGaussian(Messenger):
    """Replace one site's Student-t noise by Gaussian noise of a multiple of its scale."""

    def __init__(self, model: Callable[..., Any], site: str | None, width: float) -> None:
        super().__init__(model)
        self.site, self.width = site, width

    def process_message(self, msg: Site) -> None:
        if msg["type"] == "sample" and msg["name"] == self.site:
            msg["fn"] = gaussian_stand_in(None, msg)(msg)["fn"]
            noise = noise_of(msg["fn"])
            scale = "scale_tril" if noise.event_shape else "scale"
            setattr(noise, scale, self.width * getattr(noise, scale))


def heavy_tailed(plain: Observed, sharp: Observed, half_count: Array, df: Array) -> HeavyTailed:
    """Return the rows whose weights of 1 and 4 give ``plain`` and ``sharp``."""
    fixed = (4 * plain.data.sums - sharp.data.sums) / 3
    misfit = (plain.log_fit - sharp.log_fit + half_count * np.log(4)) / 3
    data = Summary(plain.data.origin[..., None, :], fixed[..., None, :])
    return HeavyTailed(
        data, plain.data.sums - fixed, plain.log_fit + misfit, half_count, misfit, df
    )


def weights_shape(site: Site) -> tuple[int, ...]:
    """Return the shape of the site's independent draws, each of which has one weight."""
    shape = np.broadcast_shapes(site["fn"].shape(), np.shape(site["value"]))
    return shape[: len(shape) - noise_of(site["fn"]).event_dim]
