"""Arrays that say which observation's atom each element of a node depends on.

An *owner* array has a node's shape, and holds the flat index of that observation or NOBODY.
Whatever would give an element two owners raises :class:`Mixed`.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

NOBODY = -1
_LARGEST = np.iinfo(np.int32).max


class Mixed(Exception):
    """The result of a step cannot be shown to keep the observations apart."""


def unowned(shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.int32(NOBODY), shape)


def agreed(highest: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Return the owners, given the highest and the lowest that each element has."""
    if ((highest != NOBODY) & (highest != lowest)).any():
        raise Mixed("one of its terms involves the atoms of several observations")
    return highest


def nobody_last(owner: np.ndarray) -> np.ndarray:
    return np.where(owner == NOBODY, _LARGEST, owner)


def merge(*owners: np.ndarray) -> np.ndarray:
    """Return the one owner that each element has in arrays that broadcast together."""
    if len(owners) == 1:
        return owners[0]
    return agreed(reduce(np.maximum, owners), reduce(np.minimum, map(nobody_last, owners)))


def pool(owner: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    """Return the one owner along ``axes``, which keep size one."""
    axes = tuple(axes)
    highest = owner.max(axes, keepdims=True, initial=NOBODY)
    return agreed(highest, nobody_last(owner).min(axes, keepdims=True, initial=_LARGEST))


def leading(owner: np.ndarray, rank: int) -> np.ndarray:
    """Add axes at the end, so that ``owner`` lines up with the first axes of a larger array."""
    return owner.reshape(owner.shape + (1,) * (rank - owner.ndim))
