"""Does empirical Bayes recover the prior that made the data?"""

import argparse
import warnings

import jax
import numpy as np

from numpyro_betagos import ConvergenceWarning, cluster_ids, empirical_bayes
from numpyro_betagos.priors.family import GROWTH, PARAMETERS, family_prior

# Memory, sequences, length, the true parameters, and which of them are held.
CASES = [
    ("short", 40, 96, (3.0, 1.0, 0.0, 0.0), ("beta", "innovation", "persistence")),
    ("short", 40, 96, (0.5, 1.0, 0.03, 0.0), ("beta", "persistence")),
    ("short", 40, 96, (2.0, 0.5, 0.0, 0.0), ("innovation", "persistence")),
    ("long", 40, 96, (2.0, 1.0, 0.0, 0.0), ("beta", "innovation", "persistence")),
    ("long", 40, 96, (4.0, 3.0, 0.0, 0.0), ("innovation", "persistence")),
    ("short", 1, 2_000, (0.5, 1.0, 0.02, 0.0), ("beta", "persistence")),
    ("long", 40, 96, (4.0, 1.0, 0.0, 0.9), ("beta", "innovation")),
]


def simulate(prior, sequences, seed, noise=0.1):
    """Sequences with standard Normal levels, as the rows of an array."""
    ids = np.asarray(cluster_ids(prior.sample(jax.random.key(seed), (sequences,))))
    levels, errors = np.random.default_rng(seed).standard_normal((2, *ids.shape))
    return np.take_along_axis(levels, ids, axis=1) + noise * errors


def main(argv=None):
    """Print the mean and spread of the estimates over independent data sets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one case, two short runs")
    quick = parser.parse_args(argv).quick
    replicates, steps = (2, 100) if quick else (8, 500)
    print("| Memory | Data | Parameter | True | Mean estimate | Standard deviation | Warned |")
    print("|---|---|---|---|---|---|---|")
    for memory, sequences, length, truth, held in CASES[:1] if quick else CASES:
        true = dict(zip(PARAMETERS, truth, strict=True))
        options = {name: true[name] if name in held else None for name in PARAMETERS}
        prior = family_prior(length, GROWTH[memory], truth)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            estimates = [
                empirical_bayes(
                    simulate(prior, sequences, seed),
                    memory=memory,
                    num_steps=steps,
                    progress_bar=False,
                    **options,
                )
                for seed in range(replicates)
            ]
        warned = sum(warning.category is ConvergenceWarning for warning in caught)
        for name in (name for name in PARAMETERS if name not in held):
            values = [getattr(estimate, name) for estimate in estimates]
            print(
                f"| {memory} | {sequences} of {length:,} | `{name}` | {true[name]:g} | "
                f"{np.mean(values):.3g} | {np.std(values, ddof=1):.2g} | {warned} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
