"""The breast tumours of Chin et al. (2006): the paper's Figure 4 and Table 4."""

import pandas as pd
from matplotlib import pyplot

from numpyro_betagos import copynumber

# Positions are in kilobases, as in the paper.
AMPLICONS = pd.DataFrame(
    [
        ("8p11-12", "8", 33579, 43001, 0.021),
        ("8q24", "8", 127186, 132829, 0.021),
        ("11q13-14", "11", 68482, 71659, 0.022),
        ("11q13-14", "11", 73337, 78686, 0.024),
        ("12q13-14", "12", 67191, 74053, 0.011),
        ("17q11-12", "17", 34027, 38681, 0.017),
        ("17q21-24", "17", 45775, 70598, 0.017),
        ("20q13", "20", 51669, 53455, 0.021),
        ("20q13", "20", 55630, 59444, 0.017),
    ],
    columns=["name", "chrom", "start", "end", "paper_q"],
)


def report(data, quick, output):
    table = pd.read_csv(data / "chin2006.tsv.gz", sep="\t")
    table = table.iloc[:, :6] if quick else table
    regions = AMPLICONS.assign(start=1000 * AMPLICONS["start"], end=1000 * AMPLICONS["end"])
    output.mkdir(parents=True, exist_ok=True)
    for name, paper in {"default": False, "paper": True}.items():
        # Amplicons are focal and differ by tumour, so any amplified clone in a region counts.
        calls = copynumber.call(
            table,
            paper=paper,
            regions=regions,
            region_fraction=0,
            sex="female",
            reference_sex="female",
            progress=False,
        )
        figure = calls.plot_frequencies()
        figure.savefig(path := output / f"chin2006-{name}.png", dpi=100)
        pyplot.close(figure)
        amplified = calls.regions.query("call == 'amplification'").groupby("start")
        q = amplified["q_amplification"].agg(["size", "median", "max"]).reindex(regions["start"])
        shown = AMPLICONS.assign(
            gained=calls.region_frequencies["gain"] * len(calls.samples),
            amplified=q["size"].fillna(0).to_numpy(int),
            median_q=q["median"].to_numpy(),
            max_q=q["max"].to_numpy(),
            cohort_fdr=calls.region_frequencies["fdr_amplification"],
        )
        print(f"\nchin2006, {name} settings; frequencies are in {path}\n{calls.summary()}")
        print(shown.round(3).round({"gained": 0}).to_string(index=False))
