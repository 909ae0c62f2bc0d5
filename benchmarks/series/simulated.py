"""Series whose changes are known: none, three of one kind, or regimes that come back."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.chains import header, show
from benchmarks.measure import recurring
from benchmarks.paper.report import accuracy
from benchmarks.series import peers
from benchmarks.series.real import matched
from numpyro_betagos import segment

LENGTH, CHANGES, MARGIN = 250, 3, 10
FALSE_RATE = 0.2  # changes in a series
NULLS = {
    "Independent": lambda rng: rng.normal(size=LENGTH),
    "AR(1) at 0.8": lambda rng: lfilter([1], [1, -0.8], rng.normal(size=2 * LENGTH))[LENGTH:],
    "Straight trend": lambda rng: rng.normal(np.linspace(0, rng.uniform(1, 10), LENGTH)),
    "Student-t, 3 degrees": lambda rng: rng.standard_t(3, LENGTH),
}


def null(options):
    count = 2 if options.quick else 40
    header(f"Share of {count} series with any change", "segment", "ruptures", "Rbeast")
    for number, (name, draw) in enumerate(NULLS.items()):
        rows = []
        for seed in range(count):
            y = draw(np.random.default_rng([1, number, seed]))
            ours = segment(y, progress_bar=False).changes()
            rows.append(
                [len(x) > 0 for x in (ours, peers.binary_segmentation(y), peers.beast(y)[0])]
            )
        show(name, *(f"{share:.3f}" for share in np.mean(rows, 0)))


def with_changes(kind, rng):
    """Three changes at least 30 apart, from faint to plain. Returns the data and the changes."""
    places = np.sort(rng.integers(0, LENGTH - 30 * (CHANGES + 1), CHANGES))
    places += 30 * np.arange(1, CHANGES + 1)
    run = np.searchsorted(places, np.arange(LENGTH), "right")
    sizes = rng.choice([-1, 1], CHANGES) * rng.uniform(1, 3, CHANGES)
    state = np.append(0, np.cumsum(sizes))[run]
    if kind == "rate":
        return rng.poisson(8 * np.exp(0.25 * state)).astype(float), places
    if kind == "variance":
        return rng.normal(0, np.exp(0.45 * state)), places
    return rng.normal(0.7 * state if kind == "mean" else 0.05 * np.cumsum(state)), places


def peaks(chance, threshold):
    """The places whose surroundings hold a change with at least this probability."""
    chance, found = np.nan_to_num(chance), []
    while (near := np.convolve(chance, np.ones(2 * MARGIN + 1), "same")).max() >= threshold:
        window = slice(max(near.argmax() - MARGIN, 0), near.argmax() + MARGIN + 1)
        found.append(window.start + np.searchsorted(chance[window].cumsum(), near.max() / 2))
        chance[window] = 0
    return found


def rates(truths, answers):
    """The share of changes that are found, and the false ones in a series."""
    hits = sum(len(matched(*pair, MARGIN)) for pair in zip(truths, answers, strict=True))
    return hits / CHANGES / len(truths), (sum(map(len, answers)) - hits) / len(truths)


def detection(truths, answers_by_setting):
    """The best share found by any setting of a method that keeps to the false rate."""
    found = [rates(truths, answers) for answers in answers_by_setting]
    return max((hit for hit, false in found if false <= FALSE_RATE), default=0.0)


def changes(options):
    count, thresholds = 2 if options.quick else 40, np.arange(0.05, 1.2, 0.025)
    print(f"\nFound within {MARGIN}, at the best setting with {FALSE_RATE} false changes a series")
    names = "segment", "ruptures, told the kind", "Rbeast", "changes(): found", "false"
    header(f"Change of ({count} series)", *names, "90% intervals cover")
    for number, kind in enumerate(["mean", "slope", "variance", "rate"]):
        truths, tables, ours, costs, theirs = [], [], [], [], []
        for seed in range(count):
            y, truth = with_changes(kind, np.random.default_rng([2, number, seed]))
            result = segment(y, kind="counts" if kind == "rate" else None, progress_bar=False)
            truths.append(truth)
            tables.append(result.change_table())
            ours.append(result.change_probability().to_numpy())
            costs.append(peers.best_segmentations(y, kind, 2 * CHANGES))
            steady = np.sqrt(y + 3 / 8) if kind == "rate" else y
            theirs.append([peers.beast(steady, slopes)[1] for slopes in (False, True)])

        def thresholded(chances, truths=truths):
            return detection(truths, ([peaks(x, limit) for x in chances] for limit in thresholds))

        penalised = (
            [ends[np.argmin(cost + penalty * np.arange(len(cost)))] for ends, cost in costs]
            for penalty in np.geomspace(2, 200, len(thresholds))
        )
        covered = [
            row.earliest <= at <= row.latest
            for truth, table in zip(truths, tables, strict=True)
            for at, position in matched(truth, table["position"], 3 * MARGIN)
            for row in table[table["position"] == position].itertuples()
        ]
        beast = max(map(thresholded, zip(*theirs, strict=True)))
        own = rates(truths, [table["position"] for table in tables])
        cells = thresholded(ours), detection(truths, penalised), beast, *own
        show(kind, *(f"{x:.3f}" for x in cells), f"{np.mean(covered):.3f} of {len(covered)}")


def regimes(options):
    """The data of `benchmarks.mixing`: levels 1.5 noise units apart, in runs of mean 40."""
    header("Levels", "Accuracy", "Regimes found", "Runs that warn")
    for levels in (2, 3, 4, 5):
        rows = []
        for seed in range(1 if options.quick else 3):
            y, state = recurring(levels, seed, 200 if options.quick else 2_000)
            result = segment(y, progress_bar=False)
            partition = result.partition().to_numpy()
            rows.append([accuracy(partition, state), partition.max() + 1, bool(result.problems())])
        right, found, warned = zip(*rows, strict=True)
        show(
            levels, f"{min(right):.3f} to {max(right):.3f}", ", ".join(map(str, found)), sum(warned)
        )
