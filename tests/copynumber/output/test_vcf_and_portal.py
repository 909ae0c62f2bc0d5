"""The VCF, and the tables of arms and genes by sample."""

import shutil
import subprocess

import pandas as pd
import pytest
import vcfpy

from tests.copynumber.profiles import call, profile, use_sampler


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


@pytest.fixture
def vcf(tmp_path):
    runs = [(0, 30), (-1, 10), (0, 30), (0.58, 10), (0, 10), (-5, 5), (0, 5), (2, 5)]
    table = profile("a b", chr1=runs, **{"odd, <contig>": [(-1, 20)]})
    call(table, purity=1, ploidy=2, genome="hg38").write(tmp_path, plots="none")
    return next(tmp_path.glob("*.vcf"))


@pytest.mark.filterwarnings('ignore:Field "length" not found')
def test_the_vcf_has_each_altered_segment(vcf):
    with vcfpy.Reader.from_path(vcf) as reader:
        assert reader.header.samples.names == ["a b"]
        found = [(r.POS, r.INFO["END"], r.ALT[0].value, r.calls[0].data["CN"]) for r in reader]
    assert found == [
        (3099, 4000, "DEL", 1),
        (7099, 8000, "DUP", 3),
        (9099, 9500, "DEL", 0),
        (10099, 10500, "DUP", 8),
        (99, 2000, "DEL", 1),
    ]


@pytest.mark.skipif(not shutil.which("bcftools"), reason="bcftools is not installed")
def test_bcftools_reads_indexes_and_queries_it(vcf):
    def bcftools(*arguments):
        done = subprocess.run(["bcftools", *arguments], capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return done.stdout

    bcftools("view", "-Ob", "-o", packed := vcf.with_suffix(".bcf"), vcf)
    bcftools("index", packed)
    found = bcftools("query", "-r", "chr1:9300", "-f", "%FILTER %CALL %SVLEN [%CN %LOG2]", packed)
    assert found.split() == ["PASS", "deep_deletion", "-401", "0", "-5"]


def human(name, **runs):
    """A probe in each million bases, and a gene in each ten."""
    table = profile(name, **runs).eval("pos = pos * 10_000")
    return table.assign(
        gene=[f"G{c}-{(p - 1) // 10**7}" for c, p in table[["chrom", "pos"]].values]
    )


def test_a_cohort_gets_arms_and_genes_by_sample(tmp_path):
    flat = {"2": [(0, 240)], "13": [(0, 110)]}
    table = pd.concat(
        [
            human("a", **flat, **{"8": [(-1, 40), (0, 20), (0.58, 70), (2, 10)]}),
            human("b", **flat, **{"8": [(0, 3), (-5, 4), (0, 43)]}),
        ]
    )
    calls = call(table)
    calls.write(tmp_path, plots="none")
    assert (tmp_path / "arms_by_sample.tsv").read_text().splitlines() == [
        "ENTITY_STABLE_ID\tNAME\ta\tb",
        "2p_status\t2p\tUnchanged\tUnchanged",
        "2q_status\t2q\tUnchanged\tUnchanged",
        "8p_status\t8p\tLoss\tUnchanged",
        "8q_status\t8q\tGain\tNA",
        "13q_status\t13q\tUnchanged\tUnchanged",
    ]
    genes = (tmp_path / "genes_by_sample.tsv").read_text().splitlines()
    assert genes[0] == "Hugo_Symbol\ta\tb"
    assert {"G8-0\t-1\t-2", "G8-4\t0\t0", "G8-7\t1\tNA", "G8-13\t2\tNA"} < set(genes)
    assert len(calls.genes_by_sample()) == len(genes) - 1 == table["gene"].nunique()


def test_another_genome_has_whole_chromosomes_and_regions_stand_in_for_genes():
    regions = pd.DataFrame({"chrom": "I", "start": [100, 3000], "end": [900, 4000], "name": "R"})
    calls = call(profile(I=[(0, 20), (-1, 30)], II=[(0, 90)]), regions=regions)
    assert calls.arms_by_sample()[["NAME", "a"]].values.tolist() == [
        ["I", "Loss"],
        ["II", "Unchanged"],
    ]
    assert calls.genes_by_sample().values.tolist() == [["R", -1]]
