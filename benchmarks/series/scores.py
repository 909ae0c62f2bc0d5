"""Scores of changes against people's marks, as in van den Burg and Williams (2020)."""

import numpy as np
import pandas as pd

MARGIN = 5


def matched(truth, found, margin=MARGIN):
    """Give each true change, in order, the nearest found one within the margin that is free."""
    free, pairs = sorted(found), []
    for at in sorted(truth):
        nearest = min(free, key=lambda other: abs(other - at), default=np.inf)
        if abs(nearest - at) <= margin:
            free.remove(nearest)
            pairs.append((at, nearest))
    return pairs


def f1(marks, changes):
    """The start of the series counts as a change for everyone."""
    marks, changes = [{0, *own} for own in marks], {0, *changes}
    precision = len(matched(set.union(*marks), changes)) / len(changes)
    recall = np.mean([len(matched(own, changes)) / len(own) for own in marks])
    return 2 / (1 / precision + 1 / recall)


def cover(marks, changes, length):
    def ids(points):
        return np.searchsorted(sorted(points), np.arange(length), "right")

    def of_one(own):
        shared = pd.crosstab(ids(own), ids(changes)).to_numpy()
        sizes = shared.sum(1)
        return sizes @ (shared / (sizes[:, None] + shared.sum(0) - shared)).max(1) / length

    return np.mean([of_one(own) for own in marks])
