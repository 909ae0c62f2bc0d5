"""Whole copy numbers, and the candidates for purity and ploidy."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from tests.copynumber.profiles import call, profile, use_sampler

DIPLOID = {2: 500, 1: 200, 3: 150, 4: 40, 0: 4}
TETRAPLOID = {4: 400, 3: 300, 2: 150, 5: 100, 6: 50}


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


def tumour(purity, sizes, name="a", **more):
    """Each copy number fills a chromosome, and the first is at zero."""
    signal = {copies: purity * copies + 2 * (1 - purity) for copies in sizes}
    first = next(iter(signal.values()))
    runs = {str(k + 1): [(np.log2(signal[c] / first), sizes[c])] for k, c in enumerate(sizes)}
    return profile(name, **runs, **more)


@pytest.mark.parametrize(("purity", "sizes"), [(0.35, DIPLOID), (0.9, DIPLOID), (0.6, TETRAPLOID)])
def test_the_truth_is_among_the_first_candidates_and_gives_the_copy_numbers(purity, sizes):
    table, ploidy = tumour(purity, sizes), np.average(list(sizes), weights=list(sizes.values()))
    calls = call(table)
    best = calls.purity_candidates.head(3)
    assert (
        ((best["purity"] - purity).abs() < 0.03) & ((best["ploidy"] - ploidy).abs() < 0.1)
    ).any()
    assert "copy_number" not in calls.segments
    given = call(table, purity=purity, ploidy=round(ploidy) - 0.2 * (ploidy > 3))
    assert given.segments["copy_number"].tolist() == list(sizes)
    assert given.segments["p_copy_number"].min() > 0.9
    assert given.samples["ploidy"].item() == pytest.approx(ploidy, abs=0.02)
    assert given.purity_candidates.empty


def test_a_subclone_and_a_wrong_pair_get_no_certainty():
    table = tumour(0.8, DIPLOID, chr9=[(np.log2(2.4 / 2), 20)])
    assert call(table, purity=0.8, ploidy=2).segments["p_copy_number"].iloc[-1] < 0.01
    assert (
        "between whole copy numbers"
        in call(tumour(0.6, TETRAPLOID), purity=0.9, ploidy=2).summary()
    )


def test_a_male_s_x_has_one_copy(tmp_path):
    gained = np.log2((0.5 * 2 + 0.5) / 2)
    table = tumour(0.5, DIPLOID, X=[(-1, 50), (gained, 30)], Y=[(0, 10)])
    calls = call(table, purity=0.5, ploidy=2, sex="male", reference_sex="female")
    assert calls.segments["copy_number"].tolist()[-3:] == [1, 2, 1]
    calls.write(tmp_path, plots="none")
    assert pd.read_csv(tmp_path / "a.cns", sep="\t")["cn"].tolist() == [*DIPLOID, 1, 2, 1]


def test_each_sample_has_what_was_given_for_it(tmp_path):
    table = pd.concat([tumour(0.7, DIPLOID, name) for name in "abc"] + [tumour(1, {2: 50}, "flat")])
    calls = call(table, purity={"a": 0.7, "b": 0.4}, ploidy={"a": 2})
    assert calls.segments.groupby("sample")["copy_number"].count().tolist() == [5, 0, 0, 0]
    purities = calls.purity_candidates.groupby("sample")["purity"]
    assert list(purities.groups) == ["b", "c"]
    assert purities.get_group("b").between(0.3, 0.5).all()
    assert "For b, the candidates are those near" in calls.summary()
    assert calls.plot_purity("c").axes[0].get_title("left").startswith("c:")
    pyplot.close("all")
    with pytest.raises(ValueError, match="too little of it is altered"):
        calls.plot_purity("flat")


@pytest.mark.parametrize("options", [{"purity": 80}, {"purity": 0}, {"ploidy": "two"}])
def test_impossible_values_are_refused(options):
    with pytest.raises(ValueError, match="must be a number above"):
        call(tumour(1, {2: 5}), **options)
