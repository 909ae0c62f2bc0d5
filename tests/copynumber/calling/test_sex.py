import pytest

from numpyro_betagos.copynumber.calling.sex import sex_chromosomes
from tests.copynumber.profiles import call, profile, runs_of, use_sampler


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


def genome(x, y=None, name="a"):
    more = {} if y is None else {"chrY": [(y, 10)]}
    return profile(name, chr1=[(0, 30)], chr2=[(0, 30)], chrX=[(x, 20)], **more)


@pytest.mark.parametrize(
    ("x", "y", "given", "settled", "called"),
    [
        (-1, 0, (None, None), ("male", "female"), []),
        (-0.65, 2, (None, None), ("male", "female"), []),
        (1, -5, (None, None), ("female", "male"), []),
        (0, -5, (None, None), ("female", "female"), []),
        (0, None, (None, None), ("unknown", "unknown"), []),
        (0.58, None, (None, None), ("unknown", "unknown"), [("chrX", "gain")]),
        (-1, -5, (None, None), ("female", "female"), [("chrX", "loss")]),
        (0.65, None, (None, "male"), ("female", "male"), []),
        (0, 0, ("male", None), ("male", "male"), []),
        (-1, None, ("female", "female"), ("female", "female"), [("chrX", "loss")]),
        (0, 0, ("male", "female"), ("male", "female"), [("chrX", "gain")]),
        (0, -5, ("male", "male"), ("male", "male"), [("chrY", "loss")]),
    ],
)
def test_sex_chromosomes_are_called_against_their_normal_level(x, y, given, settled, called):
    calls = call(genome(x, y), sex=given[0], reference_sex=given[1])
    sample = calls.samples.iloc[0]
    assert (sample["sex"], sample["reference_sex"]) == settled
    assert [(chrom, kind) for chrom, _, _, kind in runs_of(calls)] == called
    guessed = settled != tuple(sex or "unknown" for sex in given)
    assert sample["sex_guessed"] == guessed == ("Guessed" in calls.summary())


@pytest.mark.parametrize(
    ("x", "sex", "doubted"),
    [(0.6, None, True), (-0.4, None, True), (0.1, None, False), (0.6, "f", False)],
)
def test_an_x_that_may_only_show_another_sex_is_reported(x, sex, doubted):
    calls = call(genome(x), sex=sex)
    assert calls.samples["x_offset"].item() == pytest.approx(x)
    assert ("Most of X is away" in calls.summary()) == doubted


def test_a_deletion_on_a_male_x_is_found_and_x_does_not_move_the_neutral_level():
    table = profile(chr1=[(0.1, 10)], chrX=[(-0.9, 40), (-3, 5), (-0.9, 40)])
    calls = call(table, sex={"a": "M"}, reference_sex="Female")
    assert runs_of(calls) == [("chrX", 41, 45, "loss")]
    assert calls.samples["neutral_level"].item() == pytest.approx(0.1)


def test_a_females_y_is_left_out_of_the_frequencies():
    assert call(genome(0, -5)).frequencies["chrom"].tolist() == ["chr1", "chr2", "chrX"]


def test_23_is_an_autosome_in_a_genome_with_more():
    assert sex_chromosomes(["23", "24", "25"]) == {}
    assert sex_chromosomes(["23", "X"]) == {"X": "X"}
