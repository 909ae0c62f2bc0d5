"""Major and minor copies, purity and ploidy: on real dilutions, real reads and simulations."""

import time
import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.copynumber import ascat, tumours
from numpyro_betagos import copynumber

_PAIR = ["major", "minor"]
_CLEAR = 0.25  # The purity from which nine probes in ten should have their true pair.


def pairs_of(calls):
    """Each probe's major and minor copies."""
    return calls.segments[_PAIR].to_numpy(float).repeat(calls.segments["num_probes"], axis=0)


def pairs_at(segments, table):
    """The same from segments with an ``end``."""
    place = (10**10 * x["chrom"] + x[key] for x, key in ((segments, "end"), (table, "position")))
    return segments[_PAIR].to_numpy()[np.searchsorted(*place).clip(max=len(segments) - 1)]


def dilutions(call, data, quick):
    folder, with_peer = data / "acnr", ascat.available() and not quick
    samples = pd.read_csv(folder / "samples.tsv", sep="\t", index_col="sample")
    regions, rows = pd.read_csv(folder / "truth.tsv", sep="\t"), {}
    for name in samples.index[: 1 if quick else None]:
        table = pd.read_csv(folder / f"{name}.tsv.gz", sep="\t")
        truth = pairs_at(regions[regions["sample"] == name], table)
        calls, blind = call(table), call(table.drop(columns="genotype"))
        about = calls.samples.iloc[0]
        rows[name] = {
            "ours": (pairs_of(calls) == truth).all(1).mean(),
            "no genotypes": (pairs_of(blind) == truth).all(1).mean(),
            **about[["purity", "purity_lower", "purity_upper", "ploidy"]],
            "calls": len(calls.runs) + calls.segments["loh"].sum(),
        }
        fits = ascat.run_ascat(table) if with_peer else {}
        for gamma in ascat.GAMMAS if with_peer else ():
            is_true = gamma in fits and (pairs_at(fits[gamma], table) == truth).all(1)
            rows[name][f"ASCAT {gamma}"] = np.mean(is_true)
    found = pd.DataFrame(rows).T.astype(float)
    peers = list(found.filter(like="ASCAT"))
    if peers:
        found["ASCAT, best of each"] = found[peers].max(axis=1)
    found = found.join(samples[["purity_from_baf", "ploidy"]], rsuffix=" true")
    print("\nDilutions: the share of probes with their true pair", "" if peers else "(no ASCAT)")
    print(found.round(3).T.to_string())
    scores = found.filter(regex="ours|genotypes|ASCAT")
    groups = {"all tumours": found["purity_from_baf"] > 0}
    groups[f"purity from {_CLEAR}"] = found["purity_from_baf"] >= _CLEAR
    print(pd.DataFrame({name: scores[own].mean() for name, own in groups.items()}).round(3))


def published(call, data):
    folder = data / "ichorcna"
    tracks = {"gc": "gc_hg19_1000kb.wig.gz", "mappability": "map_hg19_1000kb.wig.gz"}
    plasma = copynumber.read_profiles(folder / "MBC_315.ctDNA.reads.wig.gz")
    calls = call(plasma, **{role: folder / name for role, name in tracks.items()})
    print("\nPlasma, published tumour fraction 0.27 and ploidy 1.91")
    print(calls.purity_candidates.head(2).to_string(index=False))
    calls = call(copynumber.read_profiles(data / "facets" / "stomach.csv.gz"))
    print("\nStomach tumour, published purity 0.89 and ploidy 2.07")
    print(calls.samples.filter(regex="purity|ploidy|solution").to_string(index=False))


def coverage(call, quick):
    rows = []
    for seed in range(2 if quick else 60):
        table, truth, purity, ploidy = tumours.simulate(seed, 4000, reads=seed % 2)
        calls = call(table, credible_mass=0.9)
        about, is_clonal = calls.samples.iloc[0], truth["major"] % 1 == 0
        kept = calls.probes["start"].to_numpy() // 1000 - 1
        is_true = (pairs_of(calls) == truth.to_numpy()[kept]).all(1)
        marked = calls.segments["subclonal"].to_numpy(bool).repeat(calls.segments["num_probes"])
        rows.append(
            {
                "data": "reads" if seed % 2 else "array",
                "purity covered": about["purity_lower"] <= purity <= about["purity_upper"],
                "width": about["purity_upper"] - about["purity_lower"],
                "ploidy within 0.3": abs(about["ploidy"] - ploidy) <= 0.3,
                "true pairs": is_true[is_clonal[kept]].mean(),
                "clonal marked": marked[is_clonal[kept]].mean(),
                "subclonal marked": pd.Series(marked[~is_clonal[kept]]).mean(),
            }
        )
    print(f"\n{len(rows)} simulated tumours of 4,000 sites, and the 90% intervals of their purity")
    print(pd.DataFrame(rows).groupby("data").mean().round(3).to_string())


def cost(call, quick):
    """Processor time, with the programs compiled; and NumPy's peak memory, in another run."""
    print("\nProbes, alleles, processor seconds, peak MiB outside JAX")
    for size in (4000,) if quick else (30_000, 250_000, 1_000_000):
        table = tumours.simulate(0, size)[0]
        inputs = {"none": table.drop(columns=["baf", "genotype"]), "genotyped": table}
        for name, own in (inputs | {"not genotyped": table.drop(columns="genotype")}).items():
            tracemalloc.start()
            call(own, num_warmup=4, num_samples=8)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            began = time.process_time()
            call(own)
            print(
                f"{size:>9,} {name:>14} {time.process_time() - began:7.1f} {peak:6.0f}", flush=True
            )
