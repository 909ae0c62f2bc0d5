"""The candidates for the purity and ploidy of an ovarian tumour, beside the published fit."""

from matplotlib import pyplot

from benchmarks.copynumber import agreement
from numpyro_betagos import copynumber

PURITY, PLOIDY = 0.81, 3.87


def report(call, data, quick, output):
    table = copynumber.read_profiles(data / "ovarian.tsv.gz")
    calls = call(table.iloc[::30] if quick else table)
    found = calls.purity_candidates
    is_near = ((found["purity"] - PURITY).abs() <= 0.05) & ((found["ploidy"] - PLOIDY).abs() <= 0.2)
    print(f"\nOvarian tumour, published purity {PURITY} and ploidy {PLOIDY}\n{calls.summary()}")
    print(found.assign(near_published=is_near).to_string(index=False))
    agreement.show("ovarian", calls)
    output.mkdir(parents=True, exist_ok=True)
    for name, figure in {"purity": calls.plot_purity(), "genome": calls.plot()}.items():
        figure.savefig(path := output / f"ovarian-{name}.png", dpi=80)
        pyplot.close(figure)
        print(f"Wrote {path}")
