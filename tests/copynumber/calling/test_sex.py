import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber.calling.builds import LENGTHS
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
        (0.58, None, (None, None), ("female", "male"), []),
        (0.6, -2, (None, None), ("female", "male"), []),
        (0.58, 0, (None, None), ("male", "male"), [("chrX", "gain")]),
        (0, 2, (None, None), ("male", "female"), [("chrX", "gain")]),
        (-1, 1, (None, None), ("male", "female"), [("chrY", "gain")]),
        (-1, -0.6, (None, None), ("male", "female"), [("chrY", "loss")]),
        (0, -0.4, (None, None), ("male", "male"), [("chrY", "loss")]),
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


@pytest.mark.parametrize(("x", "doubted"), [(0.6, True), (-0.4, True), (0.1, False)])
def test_an_x_that_may_only_show_another_sex_is_reported(x, doubted):
    calls = call(genome(x))
    assert calls.samples["x_offset"].item() == pytest.approx(x)
    assert ("baseline of X is uncertain" in calls.summary()) == doubted


def sequenced(x, y, reference):
    """Depths for copies of X and Y, as CNVkit's ratios if the reference's copies are given."""
    table = profile(chr1=[(2, 60)], chr2=[(2, 60)], chrX=[(x, 40)], chrY=[(y, 12)])
    depth = 20 * table.pop("log2") * np.random.default_rng(0).lognormal(0, 0.005, len(table))
    if reference is None:
        return table.assign(depth=depth)
    copies = table["chrom"].map(dict(zip(["chrX", "chrY"], reference, strict=True))).fillna(2)
    return table.assign(depth=depth, log2=np.log2(np.maximum(depth / 20 / copies, 2**-20)))


@pytest.mark.parametrize("reference", [None, (2, 1), (1, 1)], ids=["depths", "CNVkit", "-y"])
@pytest.mark.parametrize(
    ("x", "y", "sex", "called"),
    [
        (2, 0, "female", []),
        (1, 1, "male", []),
        (2, 1, "male", [("chrX", "gain")]),
        (1, 2, "male", [("chrY", "gain")]),
        (1, 0.6, "male", [("chrY", "loss")]),
        (1, 0.3, "male", [("chrY", "loss")]),
        (3, 0, "female", [("chrX", "gain")]),
        (1, 0, "female", [("chrX", "loss")]),
    ],
    ids=["XX", "XY", "XXY", "XYY", "Y in 60%", "Y in 30%", "XXX", "X"],
)
def test_karyotypes_are_found_from_depths(x, y, sex, called, reference):
    calls = call(sequenced(x, y, reference))
    assert calls.samples["sex"].item() == sex
    assert [(chrom, kind) for chrom, _, _, kind in runs_of(calls)] == called


def test_sexes_are_not_guessed_without_sex_chromosomes():
    calls = call(sequenced(1, 1, None), exclude=["X", "Y"])
    assert calls.samples[["sex", "reference_sex"]].to_numpy().tolist() == [["unknown"] * 2]


def test_a_deletion_on_a_male_x_is_found_and_x_does_not_move_the_neutral_level():
    table = profile(chr1=[(0.1, 10)], chrX=[(-0.9, 40), (-3, 5), (-0.9, 40)])
    calls = call(table, sex={"a": "M"}, reference_sex="Female")
    assert runs_of(calls) == [("chrX", 41, 45, "loss")]
    assert calls.samples["neutral_level"].item() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("sexes", "autosome", "x", "options", "called", "is_doubted"),
    [
        ("mf", 0, [(-0.3, 90)], {}, [], True),
        ("mf", 0, [(-0.3, 90)], {"compression": 1}, [(1, 90, "gain")], False),
        ("mf", 0, [(-0.5, 80), (0, 10)], {"compression": 0.5}, [(81, 90, "gain")], False),
        ("mf", -0.9, [(-0.3, 90)], {}, [(1, 90, "gain")], False),
        ("mf", 0, [(-1, 30), (-0.5, 60)], {}, [(31, 90, "gain")], False),
        ("mf", 0, [(-0.94, 90)], {}, [], False),
        ("fm", -0.3, [(0.7, 90)], {"compression": 1}, [(1, 90, "loss")], False),
        ("fm", -0.5, [(0.5, 90)], {}, [], True),
        ("fm", 0, [(0.5, 90)], {}, [], True),
    ],
)
def test_x_is_weighed_between_compressed_and_altered(
    sexes, autosome, x, options, called, is_doubted
):
    table = profile(chr1=[(0, 90)], chr2=[(0, 30), (autosome, 30)], chrX=x)
    calls = call(table, sex=sexes[0], reference_sex=sexes[1], **options)
    assert [run[1:] for run in runs_of(calls) if run[0] == "chrX"] == called
    assert ("baseline of X is uncertain" in calls.summary()) == is_doubted


def test_an_x_that_lies_like_a_lost_autosome_is_lost_if_reads_were_counted():
    table = profile(chr1=[(0, 90)], chr2=[(0, 30), (-0.3, 30)], chrX=[(0.7, 90)])
    calls = call(table.assign(depth=30), sex="f", reference_sex="m")
    assert runs_of(calls)[-1] == ("chrX", 1, 90, "loss")


def test_the_other_samples_show_the_reference_of_a_man_with_two_x():
    calls = call(pd.concat([genome(0, 0), *(genome(-1, 0, name) for name in "bcd")]))
    assert set(calls.samples["sex"]) == {"male"}
    assert calls.runs[["sample", "chrom", "call"]].to_numpy().tolist() == [["a", "chrX", "gain"]]


def test_the_reference_is_guessed_once():
    table = pd.concat([genome(1, -7), genome(0.7, -7, "b"), genome(0, 0, "c"), genome(0, name="d")])
    samples = call(table, reference_sex={"d": "female"}).samples
    assert samples["reference_sex"].tolist() == ["male", "male", "male", "female"]
    assert samples["sex"].tolist() == ["female", "female", "male", "female"]


@pytest.mark.parametrize(
    ("x", "y", "sexes", "said"),
    [
        (-1, 0, "mm", "X"),
        (1, -5, "ff", "X"),
        (-1, -5, "mf", "Y"),
        (1, 0, "fm", "Y"),
        (-1, 0, "mf", ""),
    ],
)
def test_data_that_contradict_the_given_sexes_are_reported(x, y, sexes, said):
    notes = call(genome(x, y), sex=sexes[0], reference_sex=sexes[1]).notes
    assert "".join(note[0] for note in notes if "contradicts" in note) == said


def test_a_male_s_y_may_lie_with_his_x():
    assert call(genome(-1, -1), sex="male", reference_sex="female").runs.empty


@pytest.mark.parametrize(
    ("end", "build", "called"),
    [
        ([(0, 20), (0, 7)], None, [(1, 27, "gain")]),
        ([(0, 20), (0, 7)], "hg38", []),
        ([(0, 20), (0, 7)], "GRCh37", [(27, 27, "gain")]),
        ([(-1, 20), (0, 7)], "hg38", []),
        ([(0, 20), (-1, 7)], "hg38", [(21, 27, "loss")]),
    ],
)
def test_pseudoautosomal_bins_have_two_copies(end, build, called):
    table = profile(chr1=[(0, 90)], chrX=[*end, (-1, 90)], chrY=[(-20, 26), (0, 30)])
    calls = call(table.eval("pos = 1000 * pos"), sex="m", reference_sex="f", genome=build)
    runs = calls.runs.query("chrom == 'chrX'")
    assert [(r.start // 10**5, r.end // 10**5, r.call) for r in runs.itertuples()] == called
    assert (calls.runs["chrom"] == "chrY").any() == (build is None)
    assert ("Give --genome" in calls.summary()) == (build is None)


def test_a_females_y_is_left_out_of_the_frequencies():
    assert call(genome(0, -5)).frequencies["chrom"].tolist() == ["chr1", "chr2", "chrX"]


def kinds_of(megabases, names=None):
    names = names or [str(number + 1) for number in range(len(megabases))]
    return sex_chromosomes(pd.DataFrame({"chrom": names, "end": np.multiply(megabases, 1e6)}))


HUMAN = [length / 1e6 for length in LENGTHS["GRCh37"].values()]


@pytest.mark.parametrize(
    ("megabases", "kinds"),
    [
        (HUMAN, "XY"),
        ([*HUMAN, 2.7, 0.016], "XY"),
        ([length / 1000 for length in HUMAN[:23]], "X"),
        ([*HUMAN[:22], 20], "X"),
        (np.linspace(38, 23, 24), ""),
        (np.linspace(120, 30, 29), ""),
        (np.linspace(200, 70, 24), ""),
    ],
    ids=["human", "PLINK", "kilobases", "panel", "fish", "more", "longer"],
)
def test_23_and_24_are_x_and_y_only_in_a_genome_that_may_be_human(megabases, kinds):
    assert kinds_of(megabases) == dict(zip(["23", "24"], kinds, strict=False))


def test_a_name_x_is_the_sex_chromosome_except_among_roman_numbers():
    assert kinds_of([50, 150], ["23", "X"]) == {"X": "X"}
    assert kinds_of([20, 17], ["chrV", "chrX"]) == {"chrX": "X"}
    assert kinds_of([0.4, 0.7], ["chrIX", "chrX"]) == {}


@pytest.mark.parametrize(
    ("names", "altered", "level", "kind"),
    [
        (["I", "II", "III", "VIII", "IX", "X", "XI"], ["VIII", "X"], 1, "gain"),
        ([str(number) for number in range(1, 25)], ["12", "23"], -1, "loss"),
    ],
    ids=["yeast", "fish"],
)
def test_other_genomes_have_no_sexes(names, altered, level, kind):
    table = profile(**{name: [(level * (name in altered), 10)] for name in names})
    calls = call(table.eval("pos = 10_000 * pos"), exclude="non-primary")
    assert sorted(runs_of(calls)) == [(name, 10_000, 100_000, kind) for name in altered]
    assert calls.samples[["sex", "reference_sex"]].to_numpy().tolist() == [["unknown"] * 2]
