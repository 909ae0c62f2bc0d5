"""The running median of a sequence."""

import numpy as np
import scipy


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return the median of the odd ``width`` of values about each, with the ends mirrored."""
    # SciPy's own mirroring leaves the array's memory if the window is much longer than the array.
    half = width // 2
    padded = np.pad(values, half, "reflect")
    return scipy.ndimage.median_filter(padded, width)[half : half + len(values)]
