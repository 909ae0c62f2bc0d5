"""Calls, copy numbers and genes follow from one ladder."""

import numpy as np
import pandas as pd
import pytest

from tests.copynumber.profiles import call, draws_of, profile, use_sampler

QUIET = {str(k): [(0, 200)] for k in range(1, 11)}


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


def level(copies, purity, of=2):
    return np.log2((purity * copies + 2 - 2 * purity) / (purity * of + 2 - 2 * purity))


def verdicts(table):
    return np.where(table["deep_deletion"], "deep", table["call"]).tolist()


@pytest.mark.parametrize("purity", [0.06, 0.15, 0.3, 0.9])
def test_single_copies_are_called_at_any_purity(purity):
    arms = {str(11 + k): [(0, 100), (level(c, purity), 200)] for k, c in enumerate([1, 3, 3, 1])}
    calls = call(profile(**QUIET, **arms))
    assert calls.runs["call"].tolist() == ["loss", "gain", "gain", "loss"]
    assert len(calls.segments) == 10 + 8
    half = min(level(2.5, purity), 0.15)
    assert calls.samples["threshold"].item() == pytest.approx(half, rel=0.25)


def test_a_faint_chromosome_is_called_unless_the_others_scatter_as_much():
    assert call(profile(**QUIET, chr21=[(0.09, 100)])).runs["chrom"].tolist() == ["chr21"]
    biased = {str(k): [(x, 200)] for k, x in enumerate(np.linspace(-0.07, 0.07, 20))}
    assert call(profile(**biased, chr21=[(0.09, 100)])).runs.empty


@pytest.mark.parametrize("others", [[(0, 50)], [(0.3, 50)], [(0.58, 50), (1, 50)], [(3, 50)]])
def test_an_amplification_does_not_depend_on_other_chromosomes(others):
    focal = [(0, 90), (1.3, 5), (0, 50), (0.95, 5), (0, 50), (0.58, 5)]
    calls = call(profile(**QUIET, chr11=others, chr17=focal, chr18=[(1, 60)], chr19=[(1.3, 60)]))
    found = calls.runs.query("chrom != 'chr11'")["call"].str[:3].tolist()
    assert found == ["amp", "amp", "gai", "gai", "amp"]


def test_an_event_that_hovers_at_a_cutoff_stays_whole():
    hovering = [(-1.35, 4), (-1.29, 1), (-1.35, 4), (0, 90), (0.85, 4), (0.79, 1), (0.85, 4)]
    assert verdicts(call(profile(**QUIET, chr11=hovering)).runs) == ["deep", "amplification"]


@pytest.mark.parametrize(
    ("purity", "sizes", "expected"),
    [
        (0.8, {1: 550, 2: 450}, "loss neutral"),
        (0.9, {1: 880, 2: 110, 3: 10}, "loss neutral gain"),
        (0.85, {4: 800, 1: 30, 3: 90, 8: 20, 9: 20}, "neutral loss loss gain amplification"),
        (0.5, {2: 800, 0: 10, 1: 90, 4: 50, 5: 10}, "neutral deep loss gain amplification"),
        (0.1, {2: 800, 0: 10, 1: 90, 3: 90, 6: 10}, "neutral deep loss gain amplification"),
    ],
    ids=["monosomies", "near-haploid", "doubled", "half pure", "plasma"],
)
def test_calls_are_those_of_the_copy_numbers(purity, sizes, expected):
    common, ploidy = next(iter(sizes)), np.average(list(sizes), weights=list(sizes.values()))
    runs = {str(k): [(level(c, purity, common), sizes[c])] for k, c in enumerate(sizes, 1)}
    calls = call(profile(**runs).eval("gene = chrom"), purity=purity, ploidy=ploidy)
    for table in (calls.segments, calls.genes):
        assert (table["copy_number"].tolist(), verdicts(table)) == (list(sizes), expected.split())


def test_a_given_neutral_level_may_be_one_copy():
    calls = call(profile(**QUIET, chr11=[(1, 99)]), purity=1, ploidy=1.05, neutral=0)
    assert calls.segments.iloc[-2:][["call", "copy_number"]].values.tolist() == [
        ["neutral", 1],
        ["gain", 2],
    ]


@pytest.mark.parametrize(("ploidy", "sex"), [(2, "female"), (2, "male"), (3, "male")])
def test_no_level_parts_a_call_from_its_copy_number(monkeypatch, ploidy, sex):
    rng = np.random.default_rng(0)
    truth = rng.uniform(-2, 2, 80).repeat(3)
    wide = draws_of(truth + rng.gumbel(0, 0.2, (2, 10, 80)).repeat(3, 2))
    flat = draws_of(np.zeros((2, 10, 3000)))
    use_sampler(monkeypatch, lambda *_: [{"1": flat, "X": wide}])
    table = profile(**{"1": [(0, 3000)], "X": [(x, 1) for x in truth]})
    table["gene"] = np.where(table["chrom"] == "X", table.index // 7, "-")
    calls = call(table, purity=0.7, ploidy=ploidy, sex=sex, reference_sex=sex)
    both = pd.concat([calls.segments, calls.genes]).query("chrom == 'X'")
    spans = both.groupby(np.array(verdicts(both)))["copy_number"].agg(["min", "max"])
    order = [v for v in ("deep", "loss", "neutral", "gain", "amplification") if v in spans.index]
    assert spans.loc["deep"].tolist() == [0, 0]
    assert (spans.loc[order[1:], "min"].to_numpy() > spans.loc[order[:-1], "max"].to_numpy()).all()


def test_a_gene_s_row_is_that_of_its_most_altered_part():
    parts = [(0, 10), (-1, 3), (0, 7), (0.58, 15), (-4, 2), (0.58, 3), (0, 18), (0.58, 2), (0, 20)]
    table = profile(chr1=parts, chr2=[(0, 200)])
    table["gene"] = np.repeat(["A", "B", "C", "D", "-"], [20, 20, 20, 20, 200])
    whole = pd.DataFrame({"chrom": ["1"], "start": [1], "end": [2000]})
    calls = call(table, regions=whole, purity=1, ploidy=2)
    columns = ["copy_number", "part_start", "part_end", "num_probes", "num_lost", "num_gained"]
    assert verdicts(calls.genes) == ["loss", "deep", "gain", "neutral"]
    assert calls.genes[columns].values.tolist() == [
        [1, 1100, 1300, 20, 3, 0],
        [0, 3600, 3700, 20, 2, 18],
        [3, 5900, 6000, 20, 0, 2],
        [2, 6100, 8000, 20, 0, 0],
    ]
    assert calls.regions[["call", "num_lost"]].values.tolist() == [["neutral", 3]]


def test_a_doubtful_run_counts_against_its_gene_but_a_doubtful_edge_does_not(monkeypatch):
    levels = np.zeros((2, 10, 100))
    levels[..., :10] = levels[:, :6, 10] = levels[:, :6, 25] = -1
    use_sampler(monkeypatch, lambda *_: [{"chr1": draws_of(levels)}])
    table = profile(chr1=[(-1, 11), (0, 89)])
    genes = call(table.assign(gene=table.index // 10)).genes[:3]
    assert genes[["call", "p_loss"]].values.tolist() == [["loss", 1], ["neutral", 0], ["loss", 0.6]]


@pytest.mark.parametrize(
    ("change", "df", "genes", "found"),
    [
        (-0.9, 100, 20, ["loss"]),
        (0.58, 100, 20, ["gain"]),
        (0, 3, 20, []),
        (-0.9, 1.5, 20, []),
        (-0.9, 100, 1, []),
    ],
    ids=["deleted", "duplicated", "heavy tails", "as far as the noise goes", "not an exon"],
)
def test_one_exon_is_called_if_the_noise_cannot_explain_it(monkeypatch, change, df, genes, found):
    use_sampler(monkeypatch, lambda *_: [{"chr1": draws_of(np.zeros((2, 10, 500)))}])
    table = profile(chr1=[(0, 205), (change, 1), (0, 294)])
    table["log2"] += 0.05 * np.random.default_rng(0).standard_t(df, 500)
    calls = call(table.assign(gene=table.index // genes))
    for rows in (calls.probes, calls.segments, calls.genes):
        assert rows.query("call != 'neutral'")["call"].tolist() == found
    assert (20600 in calls.outliers["start"].tolist()) == bool(change and not found)
