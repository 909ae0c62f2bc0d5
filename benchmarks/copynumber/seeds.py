"""The Monte Carlo error of the calls: how much they change with the seed."""

import numpy as np
import pandas as pd

from benchmarks.copynumber.simulate import simulate_profile
from numpyro_betagos.copynumber import read_profiles
from numpyro_betagos.copynumber.cohort.notes import are_unsettled


def inputs(data, quick):
    if data:
        yield "Exome", read_profiles(data / "formats" / "cnvkit_exome.cnr.gz")
        yield "Five cervical tumours", read_profiles(data / "formats" / "cghcall_Wilting.txt")
    wavy = {"noise": 0.3, "waves": ("AR(1) of length 8", 3)}
    yield "20,000 probes with waves", simulate_profile(0, 20_000, **wavy).iloc[:, :4]
    if not quick:
        yield "150,000 probes with waves", simulate_profile(1, 150_000, **wavy).iloc[:, :4]


def report(call, data, quick):
    rows = {}
    for name, table in inputs(data, quick):
        results = [call(table, seed=seed) for seed in range(2 if quick else 4)]
        chance = np.array([r.probes[["p_loss", "p_gain"]] for r in results])
        variance, calls = chance.var(0, ddof=1), np.array([r.probes["call"] for r in results])
        diagnostics = pd.concat(r.diagnostics.dropna(subset="baseline") for r in results)
        rows[name] = {
            "error": np.sqrt(variance.sum(1).mean()),
            "where in doubt": np.sqrt(variance[np.abs(chance.mean(0) - 0.5) < 0.45].mean()),
            "calls that change": np.mean(calls[1:] != calls[:-1]),
            "chains disagree": are_unsettled(diagnostics).mean(),
            "segments": np.mean([len(r.segments) for r in results]),
        }
    print(pd.DataFrame(rows).T.round(4).to_string())
