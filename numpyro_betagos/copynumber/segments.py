"""A single segmentation that sums up the posterior draws of a chromosome."""

import numpy as np

from numpyro_betagos.copynumber.draws import LevelDraws


def segment_edges(draws: LevelDraws, noise: float) -> np.ndarray:
    """Return the first probe of each segment, and then the number of probes."""
    blocks = [(edges, np.median(levels, axis=0)) for edges, levels in draws.blocks()]
    start = np.concatenate([edges[:-1] for edges, _ in blocks])
    level = np.concatenate([levels for _, levels in blocks])
    return np.append(start[np.append(True, np.abs(np.diff(level)) > 0.1)], draws.length)
