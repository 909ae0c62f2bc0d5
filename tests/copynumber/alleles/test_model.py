"""Major and minor copies, purity and ploidy from allele fractions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

from numpyro_betagos.copynumber import read_profiles
from numpyro_betagos.copynumber.absolute import solutions
from numpyro_betagos.copynumber.alleles import imbalance
from numpyro_betagos.copynumber.alleles.sites import AlleleSites
from tests.copynumber.profiles import assert_same, call, use_sampler
from tests.copynumber.tumours import WHOLE, pairs, true_pairs, tumour

PARTS = WHOLE | {"1": [(1, 1, 150), (2, 0, 100), (1, 1, 150)], "2": [(3, 0, 100), (2, 1, 100)]}
DOUBLED = [(2, 2)] * 4 + [(2, 0), (2, 1), (3, 2), (2, 1), (1, 1), (2, 0)]
DOUBLED = {str(k + 1): [(*pair, 200)] for k, pair in enumerate(DOUBLED)}


@pytest.fixture
def echo(monkeypatch):
    return use_sampler(monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(("purity", "dropped"), [(0.5, []), (0.5, ["genotype"]), (1, ["genotype"])])
def test_breakpoints_that_only_the_alleles_show_are_found(purity, dropped):
    calls = call(tumour(PARTS, purity, noise=0.15).drop(columns=dropped))
    assert pairs(calls) == true_pairs(PARTS)
    lost = calls.segments.iloc[1]
    assert (lost["start"], lost["end"]) == pytest.approx((1_510_000, 2_500_000), abs=80_000)
    assert (lost["call"], lost["loh"], lost["p_loh"] > 0.9) == ("neutral", True, True)
    assert calls.samples["purity"].item() == pytest.approx(purity, abs=0.05)


@pytest.mark.slow
def test_real_dilutions(shared_data):
    def called(name):
        return call(read_profiles(shared_data / "acnr" / f"{name}.tsv.gz").iloc[::5])

    about = called("crl2324_p050").samples.iloc[0]
    assert about["ploidy"] == pytest.approx(2.96, abs=0.3)
    assert 0.3 < about["purity"] < 0.5
    normal = called("crl2324_normal")
    assert (len(normal.runs), normal.segments["loh"].sum()) == (0, 0)
    assert normal.samples["purity"].isna().all()


@pytest.mark.parametrize(("genome", "purity"), [(WHOLE, 0.25), (WHOLE, 0.9), (DOUBLED, 0.6)])
def test_the_truth_is_the_first_solution_and_the_calls_follow_it(echo, genome, purity):
    calls = call(tumour(genome, purity))
    about, found = calls.samples.iloc[0], calls.purity_candidates
    assert pairs(calls) == true_pairs(genome)
    assert about["purity_lower"] <= purity <= about["purity_upper"] < about["purity_lower"] + 0.25
    assert about["ploidy"] == pytest.approx(calls.segments["copy_number"].mean(), abs=0.05)
    assert len(found) > 1
    assert found["weight"].sum() == pytest.approx(1, abs=0.01)
    change = np.sign(calls.segments["copy_number"] - calls.segments["copy_number"][0])
    assert (
        change.map({-1: "loss", 0: "neutral", 1: "gain"}).tolist()
        == calls.segments["call"].tolist()
    )


def test_alleles_decide_a_call_that_the_ratio_leaves_open(echo):
    table = tumour(purity=0.25)
    table["log2"] += 0.04 * np.cos(2 * table["chrom"].astype(int)) * (table["chrom"] != "7")
    table.loc[table["chrom"] == "7", "log2"] *= 0.45  # That is nearer to two copies than to three.
    calls = call(table)
    assert calls.segments.loc[6, ["major", "minor", "call"]].tolist() == [2, 1, "gain"]
    assert (calls.probes.query("chrom == '7'")["call"] == "gain").all()


def test_a_subclone_an_amplicon_and_a_deletion(echo):
    genome = WHOLE | {
        "11": [(1, 0.5, 200)],
        "12": [(1, 1, 100), (19, 1, 40), (0, 0, 10), (1, 1, 50)],
    }
    segments = call(tumour(genome, 0.8)).segments
    assert segments.query("subclonal")["chrom"].tolist() == ["11"]
    amplicon, deletion = segments.iloc[-3], segments.iloc[-2]
    assert (amplicon["call"], amplicon["copy_number"]) == (
        "amplification",
        pytest.approx(20, abs=3),
    )
    assert np.isnan(amplicon["p_copy_number"])
    assert deletion[["deep_deletion", "major", "minor", "loh"]].tolist() == [True, 0, 0, False]


def test_a_male_s_x_has_no_heterozygosity_to_lose(echo):
    genome = WHOLE | {"X": [(1, 0, 100), (2, 0, 100)]}
    table = tumour(genome, germline=["X"]).drop(columns="genotype")
    x = call(table, sex="male", reference_sex="female").segments.query("chrom == 'X'")
    found = x[["major", "minor", "loh", "call"]].to_numpy().tolist()
    assert found == [[1, 0, False, "neutral"], [2, 0, False, "gain"]]


def test_a_female_s_lost_x_is_not_taken_for_a_male_s(echo):
    table = tumour(WHOLE | {"5": WHOLE["7"], "8": WHOLE["1"], "X": [(1, 0, 200)]}, 0.95)
    blind = call(table.drop(columns=["baf", "genotype"]), reference_sex="female")
    assert blind.samples["sex"].item() == "male"
    calls = call(table, reference_sex="female")
    assert calls.samples["sex"].item() == "female"
    assert calls.segments.iloc[-1][["call", "loh"]].tolist() == ["loss", True]


def test_a_heterozygous_x_beside_a_y_is_a_male_s_gain(echo):
    table = tumour(WHOLE | {"X": [(1, 1, 200)], "Y": [(1, 0, 30)]}, 1, germline=["Y"])
    table["log2"] += table["chrom"].isin(["X", "Y"])  # against a male
    calls = call(table, reference_sex="male")
    assert calls.segments["call"].tolist()[-2:] == ["gain", "neutral"]


def test_an_inherited_run_of_homozygosity_is_no_loss_in_an_impure_tumour(echo):
    table = tumour().drop(columns="genotype")
    table.loc[table["chrom"] == "1", "baf"] = table["baf"].round()
    assert pairs(call(table)) == true_pairs()


def test_a_cohort_may_mix_samples_with_and_without_alleles(echo, tmp_path):
    table = tumour().assign(gene=lambda t: "G" + t["chrom"])
    flat = tumour({chrom: [(1, 1, 200)] for chrom in WHOLE})
    plain = table.drop(columns=["baf", "genotype"])
    cohort = pd.concat(
        [x.assign(sample=s) for x, s in zip([plain, table, flat, plain], "abcd", strict=True)]
    )
    calls = call(cohort, purity={"d": 0.6}, ploidy={"d": 2})
    assert calls.samples["purity"].round(1).fillna(0).tolist() == [0, 0.6, 0, 0.6]
    assert "Too little of c is altered" in calls.summary()
    counts = calls.genes.groupby("sample")[["copy_number", "minor"]].count()
    assert counts.to_numpy().tolist() == [[0, 0], [10, 10], [10, 0]]
    assert calls.genes.query("loh == True")["gene"].tolist() == ["G5", "G6", "G8", "G9"]
    alone = call(plain.assign(sample="a")).segments
    pd.testing.assert_frame_equal(calls.segments.query("sample == 'a'")[alone.columns], alone)
    calls.write(tmp_path, plots="none")
    records = [x for x in (tmp_path / "b.vcf").read_text().splitlines() if "<CNV>" in x]
    assert [record.split("\t")[0] for record in records] == ["6", "9"]
    assert pd.read_csv(tmp_path / "b.cns", sep="\t")["cn2"].tolist() == [
        m for *_, m in true_pairs()
    ]
    panels = [len(calls.plot(*which).axes) for which in (["a"], ["b"], ["b", "6"])]
    assert panels == [1, 2, 3]
    assert calls.plot("b", "6").axes[2].lines[0].get_ydata().tolist() == (
        table.query("chrom == '6' and genotype == 0.5")["baf"].tolist()
    )
    assert "weight" in calls.plot_purity("b").axes[0].get_title("left")
    pyplot.close("all")


def test_resuming_chooses_a_rival_without_sampling_and_refuses_other_alleles(echo, tmp_path):
    table, stored = tumour(), {"checkpoint": tmp_path, "resume": True}
    first = call(table, **stored)
    assert_same(call(table, **stored), first)
    doubled = call(table, ploidy=4, **stored)
    assert echo == ["sample"]
    assert pairs(doubled) == [(chrom, 2 * a, 2 * b) for chrom, a, b in true_pairs()]
    assert call(table, purity=0.58, **stored).samples["purity_upper"].item() == 0.58
    with pytest.raises(ValueError, match="the input of sample 'sample' changed"):
        call(tumour(seed=1), **stored)


@pytest.mark.parametrize(
    ("table", "options", "note"),
    [(tumour(), {"paper": True}, "need the default model"), (tumour()[::100], {}, "Too few sites")],
)
def test_alleles_that_cannot_be_used_are_reported(echo, table, options, note):
    calls = call(table, **options)
    assert note in calls.summary()
    assert_same(calls, call(table.drop(columns=["baf", "genotype"]), **options))


def test_the_table_of_counts_is_the_mirrored_binomial():
    rng, size = np.random.default_rng(0), 60
    reads = rng.choice([20.0, 90.0], size)
    alt = rng.binomial(reads.astype(int), 0.5 + rng.choice([-0.2, 0.2], size))
    baf = np.minimum(alt, reads - alt) / reads  # Mirrored fractions are not centred.
    sites = AlleleSites(np.arange(size), np.arange(size), baf, reads, np.ones(size, bool))
    found = imbalance.imbalance_likelihoods(sites, np.zeros(size, int), 1)[0]
    either = [stats.binom.pmf(alt, reads, 0.5 + s * imbalance.GRID[:-1, None]) for s in (-1, 1)]
    exact = np.log(sum(either)).sum(1)
    np.testing.assert_allclose(found[:-1], np.exp(exact - exact.max()), atol=0.08)


def test_the_evidence_of_a_mode_is_its_integral():
    class Gaussian:
        """A target far from the start, and ten times narrower than it."""

        best, solutions = -np.inf, staticmethod(lambda points: solutions.Solution(*points.T))

        def __init__(self, scale):
            self.law = stats.multivariate_normal(np.full(7, 0.1), scale**2 * (np.eye(7) + 1) / 2)

        def log_density(self, points):
            return self.law.logpdf(points)[:, None] + np.log([0.2, 0.3, 0.5])

    narrow, wide = (solutions._integrate(Gaussian(scale), np.zeros(7)) for scale in (0.01, 0.2))
    assert special.softmax([narrow.log_evidence, wide.log_evidence]) == pytest.approx(0.5, abs=0.05)
    assert narrow.quantile("ploidy", 0.95) == pytest.approx(0.1 + 0.01645, abs=0.003)
