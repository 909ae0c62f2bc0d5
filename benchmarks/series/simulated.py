"""Series whose changes are known: none, three of one kind, or regimes that come back."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.chains import header, show
from benchmarks.measure import recurring
from benchmarks.paper.report import accuracy
from benchmarks.series import peers
from benchmarks.series.scores import matched
from numpyro_betagos import segment

LENGTH, CHANGES, MARGIN = 250, 3, 10
FALSE_RATE = 0.2  # changes in a series
THRESHOLDS = np.arange(0.05, 1.2, 0.025)


def autoregression(rng, *coefficients):
    return lfilter([1], [1, *-np.array(coefficients)], rng.normal(size=2 * LENGTH))[LENGTH:]


def cycle(rng, shape):
    """A period from 5 to 60 rows, which is not whole, and an amplitude of 1 to 20 noise units."""
    period, amplitude = np.exp(rng.uniform(np.log([5, 1]), np.log([60, 20])))
    return rng.normal(amplitude * shape(2 * np.pi * (np.arange(LENGTH) / period + rng.random())))


NULLS = {
    "Independent": lambda rng: rng.normal(size=LENGTH),
    "AR(1) at 0.8": lambda rng: autoregression(rng, 0.8),
    "Straight trend": lambda rng: rng.normal(np.linspace(0, rng.uniform(1, 10), LENGTH)),
    "Student-t, 3 degrees": lambda rng: rng.standard_t(3, LENGTH),
    "Random walk": lambda rng: rng.normal(size=LENGTH).cumsum(),
    "Sine": lambda rng: cycle(rng, np.sin),
    "Peaked cycle": lambda rng: cycle(rng, lambda angle: 2 * np.exp(2 * np.cos(angle) - 2)),
    "AR(2) cycle": lambda rng: autoregression(rng, 1.9 * np.cos(rng.uniform(0.2, 1.2)), -0.9),
}


def null(options):
    ours = {"segment": lambda y: segment(y, progress_bar=False).changes()}
    theirs = {"ruptures": peers.binary_segmentation, "Rbeast": lambda y: peers.beast(y).changes()}
    methods = {"ours": ours, "peers": theirs, None: ours | theirs}[options.side]
    header(f"Share of {options.count} series with any change", *methods)
    for number, (name, draw) in enumerate(NULLS.items()):
        if name.startswith(tuple(options.names or [""])):
            data = [draw(np.random.default_rng([1, number, seed])) for seed in range(options.count)]
            shares = (np.mean([len(find(y)) > 0 for y in data]) for find in methods.values())
            show(name, *(f"{share:.3f}" for share in shares))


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
    return rng.normal(0.7 * state if kind == "mean" else 0.15 * np.cumsum(state)), places


def peaks(chance, threshold):
    """The places whose surroundings hold a change with at least this probability."""
    chance, found = np.nan_to_num(chance), []
    while (near := np.convolve(chance, np.ones(2 * MARGIN + 1), "same")).max() >= threshold:
        window = slice(max(near.argmax() - MARGIN, 0), near.argmax() + MARGIN + 1)
        found.append(window.start + np.searchsorted(chance[window].cumsum(), near.max() / 2))
        chance[window] = 0
    return found


def rates(truths, found):
    """The share of changes that are found, and the false ones in a series."""
    hits = sum(len(matched(*pair, MARGIN)) for pair in zip(truths, found, strict=True))
    return hits / CHANGES / len(truths), (sum(map(len, found)) - hits) / len(truths)


def detection(truths, answers_by_setting):
    """The best share found by any setting of a method that keeps to the false rate."""
    found = [rates(truths, own) for own in answers_by_setting]
    return max((hit for hit, false in found if false <= FALSE_RATE), default=0.0)


def changes(options):
    count = options.count
    print(
        f"\nFound within {MARGIN}, at the best threshold with {FALSE_RATE} false changes a series"
    )
    methods = "segment", "Rbeast", "Told the kind: segment", "Rbeast", "ruptures"
    header(f"Change of ({count} series)", *methods, "changes(): found", "false", "Intervals cover")
    for number, kind in enumerate(["mean", "slope", "variance", "rate"]):
        rngs = (np.random.default_rng([2, number, seed]) for seed in range(count))
        data, truths = zip(*(with_changes(kind, rng) for rng in rngs), strict=True)
        tables, chances, searches = zip(*(answers(y, kind) for y in data), strict=True)
        cells = [
            detection(truths, ([peaks(x, limit) for x in method] for limit in THRESHOLDS))
            for method in zip(*chances, strict=True)
        ]
        penalised = (
            [ends[np.argmin(cost + penalty * np.arange(len(cost)))] for ends, cost in searches]
            for penalty in np.geomspace(2, 200, len(THRESHOLDS))
        )
        cells += [detection(truths, penalised), *rates(truths, [x["position"] for x in tables])]
        covered = [
            row.earliest <= at <= row.latest
            for truth, table in zip(truths, tables, strict=True)
            for at, position in matched(truth, table["position"], 3 * MARGIN)
            for row in table[table["position"] == position].itertuples()
        ]
        show(kind, *(f"{x:.3f}" for x in cells), f"{np.mean(covered):.3f} of {len(covered)}")


def answers(y, kind):
    """Our table of changes, four methods' chances of a change at each row, and ruptures' search."""
    if kind == "rate":
        ours = told = segment(y, kind="counts", progress_bar=False)
    else:
        parts = {"slopes": kind == "slope", "own_spread": kind == "variance", "correlation": 0}
        ours = segment(y, progress_bar=False)
        told = segment(y, **parts, num_warmup=50, num_samples=250, progress_bar=False)
    steady = np.sqrt(y + 3 / 8) if kind == "rate" else y
    chances = [ours.change_probability(), peers.beast(steady).chance]
    chances += [told.change_probability(), peers.beast(steady, kind == "slope").chance]
    return ours.change_table(), chances, peers.best_segmentations(y, kind, 2 * CHANGES)


def regimes(options):
    """The data of `benchmarks.mixing`: levels 1.5 noise units apart, in runs of mean 40."""
    header("Levels", "Accuracy", "Regimes found", "Runs that warn")
    for levels in (2, 3, 4, 5):
        rows = []
        for seed in range(1 if options.quick else 3):
            y, state = recurring(levels, seed, 200 if options.quick else 2_000)
            result = segment(y, num_warmup=50, num_samples=250, progress_bar=False)
            partition = result.partition().to_numpy()
            rows.append([accuracy(partition, state), partition.max() + 1, bool(result.problems())])
        right, found, warned = zip(*rows, strict=True)
        show(
            levels, f"{min(right):.3f} to {max(right):.3f}", ", ".join(map(str, found)), sum(warned)
        )
