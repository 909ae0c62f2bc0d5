"""Real series whose changes or states are known. Each method may also be tuned on them."""

import json
import time
from collections import defaultdict
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.chains import header, show
from benchmarks.paper.report import accuracy
from benchmarks.series import peers, scores
from numpyro_betagos import segment


class Case(NamedTuple):
    """A series, each person's marks of its changes, and its true states if those are known."""

    y: pd.DataFrame | pd.Series
    marks: list
    state: np.ndarray | None = None


MEASURES = {
    "F1": lambda case, changes: scores.f1(case.marks, changes),
    "Cover": lambda case, changes: scores.cover(case.marks, changes, len(case.y)),
    "Accuracy": lambda case, states: accuracy(states, case.state),
}
PEERS = {
    "Rbeast": lambda case: peers.tuned_beast(case.y),
    "Binary segmentation": lambda case: peers.tuned_binary_segmentation(case.y),
    "PELT": lambda case: peers.tuned_pelt(case.y),
    "ClaSP": lambda case: peers.tuned_clasp(case.y),
    "hmmlearn": lambda case: peers.tuned_hmm(case.y, len(set(case.state))),
    "No change": lambda _: {"": []},
}
# The measures, of which the first chooses a method's best setting, and the peers.
DATA_SETS = {
    "marked": (["F1", "Cover"], ["Rbeast", "Binary segmentation", "No change"]),
    "tssb": (["Cover"], ["ClaSP", "PELT", "No change"]),
    "skab": (["Cover"], ["PELT", "No change"]),
    "beedance": (["Cover"], ["PELT", "No change"]),
    "ion_channel": (["Accuracy"], ["hmmlearn"]),
}


def cases(data, data_set):
    """Give the name and the case of each series."""
    if data_set == "marked":
        for name, marks in json.loads((data / "series/marks.json").read_text()).items():
            y = pd.read_csv(data / f"series/{name}.csv", index_col="t")
            yield name, Case(y.squeeze(axis=1), marks)
        return
    for name in pd.read_csv(data / data_set / "index.csv")["name"]:
        y = pd.read_csv(data / data_set / f"{name}.csv.gz")
        state = y.pop("state").to_numpy()
        yield name, Case(y.squeeze(axis=1), [np.flatnonzero(np.diff(state)) + 1], state)


def ours(case, wants_states, seed):
    """The answers of `segment` by setting, the defaults first, and remarks on the run."""
    began = time.process_time()
    result = segment(case.y, seed=seed, progress_bar=False)
    found = {"The defaults": result.partition().to_numpy() if wants_states else result.changes()}
    seconds = time.process_time() - began
    if not wants_states:
        table = result.change_table()
        found |= {f"over {x}": table["position"][table["probability"] > x] for x in peers.LIMITS}
    return found, [len(result.changes()), len(result.problems()), f"{seconds:.1f}"]


def study(data_set, options):
    if options.data is None:
        print(f"Skipped {data_set}: it needs --data.")
        return
    measures, rivals = DATA_SETS[data_set]
    if "ClaSP" in rivals and options.side != "ours" and not find_spec("claspy"):
        print("Skipped ClaSP: claspy is not installed.")
        rivals = [rival for rival in rivals if rival != "ClaSP"]
    rivals, is_ours = [] if options.side == "ours" else rivals, options.side != "peers"
    chosen = [
        x for x in cases(options.data, data_set) if x[0].startswith(tuple(options.names or [""]))
    ]
    scored = defaultdict(lambda: defaultdict(list))  # by method, setting, series and measure
    titles = (f"{method}: {', '.join(measures)}" for method in ["segment"] * is_ours + rivals)
    header(data_set, "n", "Marked", *titles, *["Changes", "Warnings", "Processor s"] * is_ours)
    for name, case in chosen[: 1 if options.quick else None]:
        answers, remarks = {}, []
        if is_ours:
            answers["segment"], remarks = ours(case, "Accuracy" in measures, options.seed)
        answers |= {rival: PEERS[rival](case) for rival in rivals}
        for method, by_setting in answers.items():
            for setting, found in by_setting.items():
                scored[method][setting].append([MEASURES[x](case, found) for x in measures])
        usual = (joined(next(iter(scored[method].values()))[-1]) for method in answers)
        show(name, len(case.y), round(np.median(list(map(len, case.marks)))), *usual, *remarks)
    show_means(scored, measures)


def show_means(scored, measures):
    """The model of `segment` was revised in sight of these series. The peers may see them too."""
    title = ", ".join(measures)
    header(
        "Method",
        "Usual setting",
        title,
        "Best setting",
        title,
        "Each series left out of the choice",
    )
    for method, by_setting in scored.items():
        settings, values = list(by_setting), np.array(list(by_setting.values()))
        first, means = values[..., 0], values.mean(1)
        best, by_others = means[:, 0].argmax(), (first.sum(1, keepdims=True) - first).argmax(0)
        left_out = values[by_others, np.arange(len(by_others))].mean(0)
        of_all = f"{settings[best]} (of {len(settings)})"
        show(method, settings[0], joined(means[0]), of_all, joined(means[best]), joined(left_out))


def joined(values):
    return ", ".join(f"{value:.3f}" for value in values)
