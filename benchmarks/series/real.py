"""Series whose changes several people marked, scored as by van den Burg and Williams (2020)."""

import json
from collections import defaultdict

import numpy as np
import pandas as pd

from benchmarks.chains import header, show
from benchmarks.series import peers
from numpyro_betagos import segment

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


def study(options):
    if options.data is None:
        print("Skipped the marked series: they need --data.")
        return
    folder, scores, tuned = options.data / "series", [], defaultdict(list)
    every = json.loads((folder / "marks.json").read_text())
    methods = ["segment", "ruptures", "Rbeast", "No change"]
    header("Series", "n", *(f"{name}: F1, cover" for name in methods), "Changes", "Warns", "Chosen")
    for name, marks in list(every.items())[: 2 if options.quick else None]:
        y = pd.read_csv(folder / f"{name}.csv", index_col="t")
        result = segment(y.squeeze(axis=1), progress_bar=False)
        table, settings = result.change_table(), peers.under_many_settings(y)
        answers = result.changes(), peers.binary_segmentation(y), settings[peers.USUAL_BEAST], []
        scores.append([(f1(marks, found), cover(marks, found, len(y))) for found in answers])
        for limit in (0, *peers.LIMITS):
            settings["segment", f"over {limit}"] = table["position"][table["probability"] > limit]
        for setting, found in settings.items():
            tuned[setting].append((f1(marks, found), cover(marks, found, len(y))))
        parts = [part for part in ("slopes", "own_spread") if result.settings[part]]
        cells = (f"{a:.2f}, {b:.2f}" for a, b in scores[-1])
        show(name, len(y), *cells, len(answers[0]), len(result.problems()), " ".join(parts))
    show("Mean", "", *(f"{a:.3f}, {b:.3f}" for a, b in np.mean(scores, 0)), "", "", "")
    show_best(tuned)


def show_best(tuned):
    """The model of `segment` was revised in sight of these series. The peers may see them too."""
    header("Method", "Best setting", "F1", "Cover", "F1, with each series left out of the choice")
    for method in dict.fromkeys(name for name, _ in tuned):
        settings = [setting for name, setting in tuned if name == method]
        scores = np.array([tuned[method, setting] for setting in settings])
        best, each = scores[..., 0].mean(1).argmax(), scores[..., 0]
        left_out = each[(each.sum(1, keepdims=True) - each).argmax(0), np.arange(each.shape[1])]
        show(method, settings[best], *scores[best].mean(0), left_out.mean())
