"""Find a sample's copy-neutral level."""

import numpy as np

from numpyro_betagos.copynumber.numerics import weighted_quantile

_BANDWIDTH = 0.05  # Levels this close count as one copy-number state.
_PRIOR_SCALE = 0.25  # A state this far from zero needs twice the probes of one at zero.
_LEAST_SHARE = 0.15  # Of the commonest state: a short segment near zero is no neutral state.
_LONE_LIMIT = 0.35  # Beyond this, one chromosome alone is more likely altered than uncentred.


def neutral_level(levels: np.ndarray, sizes: np.ndarray, num_chromosomes: int) -> float:
    """The level that many probes share and that lies near zero.

    The paper takes the level nearest zero, but among a genome's many segments some short one is
    always there. The median and the mode fail in turn once most of a tumour is altered. So each
    state is scored by its probes times a Cauchy prior around zero.

    Args:
        levels: Posterior mean levels of the autosomes.
        sizes: The number of probes at each.
        num_chromosomes: How many autosomes they come from.
    """
    if num_chromosomes == 0:
        return 0.0
    grid, cell = np.unique(np.clip(levels, -10, 10).round(2), return_inverse=True)
    kernel = np.exp(-0.5 * ((grid[:, None] - grid) / _BANDWIDTH) ** 2)
    density = kernel @ np.bincount(cell, sizes)
    eligible = density >= _LEAST_SHARE * density.max()
    if num_chromosomes == 1:
        eligible &= np.abs(grid) <= _LONE_LIMIT
    if not eligible.any():
        return 0.0
    peak = grid[np.argmax(eligible * density / (1 + (grid / _PRIOR_SCALE) ** 2))]
    near = np.abs(grid[cell] - peak) <= 2 * _BANDWIDTH
    return float(weighted_quantile(levels[near], 0.5, sizes[near]))
