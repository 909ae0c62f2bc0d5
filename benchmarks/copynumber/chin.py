"""The breast tumours of Chin et al. (2006): the paper's Figure 4 and Table 4."""

import pandas as pd
from matplotlib import pyplot

from benchmarks.copynumber import agreement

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


def report(call, data, quick, output):
    table = pd.read_csv(data / "chin2006.tsv.gz", sep="\t")
    table = table.iloc[:, :6] if quick else table
    regions = AMPLICONS.assign(start=1000 * AMPLICONS["start"], end=1000 * AMPLICONS["end"])
    # Amplicons are focal and differ by tumour, so any amplified clone in a region counts.
    calls = call(table, regions=regions, region_fraction=0, sex="female", reference_sex="female")
    amplified = calls.regions.query("call == 'amplification'").groupby("start")
    q = amplified["q_amplification"].agg(["size", "median", "max"]).reindex(regions["start"])
    shown = AMPLICONS.assign(
        gained=(calls.region_frequencies["gain"] * len(calls.samples)).round().astype(int),
        amplified=q["size"].fillna(0).to_numpy(int),
        median_q=q["median"].to_numpy(),
        max_q=q["max"].to_numpy(),
        cohort_fdr=calls.region_frequencies["fdr_amplification"],
    )
    print(f"\nchin2006\n{calls.summary()}\n{shown.round(3).to_string(index=False)}")

    agreement.show("chin2006", calls)
    on_8 = calls.runs.query("chrom == '8' and call == 'amplification'")
    example = on_8.nlargest(1, "mean")["sample"].tolist() or calls.samples["sample"].tolist()
    figures = {
        "frequencies": calls.plot_frequencies(),
        "genome": calls.plot(example[0]),
        "chromosome-8": calls.plot(example[0], "8"),
    }
    output.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(path := output / f"chin2006-{name}.png", dpi=80)
        pyplot.close(figure)
        print(f"Wrote {path}")
