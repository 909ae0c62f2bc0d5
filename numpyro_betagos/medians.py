"""The running median of a sequence."""

import numpy as np
from scipy.ndimage import median_filter


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return the median of the odd ``width`` of values about each, with the ends mirrored."""
    # SciPy's own mirroring leaves the array's memory if the window is much longer than the array.
    half = width // 2
    return median_filter(np.pad(values, half, "reflect"), width)[half : half + len(values)]
