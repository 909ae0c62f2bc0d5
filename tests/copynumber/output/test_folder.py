import json
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from numpyro_betagos.copynumber.output import folder_plots
from numpyro_betagos.copynumber.record import SampleRows
from numpyro_betagos.files import atomic_path
from tests.copynumber.profiles import call, cohort, profile, use_sampler


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)
    yield
    pyplot.close("all")


def files(directory):
    return {p.relative_to(directory).as_posix() for p in directory.rglob("*") if p.is_file()}


def test_the_files_that_other_tools_read(tmp_path):
    table = profile("002018", chr1=[(0, 3), (0.5, 2)]).rename(columns={"pos": "end"})
    genes = ["A", "-", "A,B", "Antitarget", "-"]
    table = table.assign(start=table["end"] - 99, gene=genes, weight=0.5, depth=[9, 9, 12, 5, 7])
    call(table, credible_mass=0.5).write(tmp_path, plots="none")
    assert (tmp_path / "segments.seg").read_text().splitlines() == [
        "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean",
        "002018\tchr1\t1\t300\t3\t0.0",
        "002018\tchr1\t301\t500\t2\t0.5",
    ]
    assert [line.split("\t") for line in (tmp_path / "002018.cns").read_text().splitlines()] == [
        [
            "chromosome",
            "start",
            "end",
            "gene",
            "log2",
            "depth",
            "probes",
            "weight",
            "ci_lo",
            "ci_hi",
        ],
        ["chr1", "0", "300", "A,B", "0.0", "10.0", "3", "1.5", "-0.005556", "0.005556"],
        ["chr1", "300", "500", "-", "0.5", "6.0", "2", "1.0", "0.494444", "0.505556"],
    ]
    header = "sample chrom start end log2 mean lower upper p_loss p_gain p_amplification call"
    header += " p_deep_deletion deep_deletion"
    assert " ".join(pd.read_csv(tmp_path / "probes.tsv.gz", sep="\t").columns) == header
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["credible_mass"] == 0.5


def test_names_stay_in_the_folder_apart_and_text(tmp_path):
    names = ["../up", "=1+1", "a", "A", r"$\bad$ 様"]
    table = pd.concat(profile(name, **{"../$x^$": [(0, 3)]}) for name in names)
    written = call(table).write(tmp_path / "out", plots="all")
    assert {path.relative_to(tmp_path).as_posix() for path in written} == files(tmp_path)
    assert len({name.lower() for name in files(tmp_path / "out")}) == 11 + 4 * len(names)
    assert "\n'=1+1\t" in (tmp_path / "out" / "segments.seg").read_text(encoding="utf-8")


def test_nothing_is_written_if_any_file_is_taken(tmp_path):
    (tmp_path / "S1.cns").write_text("mine")
    with pytest.raises(FileExistsError, match=r"S1\.cns"):
        call(cohort(2, noise=0)).write(tmp_path)
    assert files(tmp_path) == {"S1.cns"}
    assert (tmp_path / "S1.cns").read_text() == "mine"


def test_overwriting_removes_the_earlier_result_and_nothing_else(tmp_path):
    out = tmp_path / "out"
    call(cohort(2, noise=0)).write(out, plots="none")
    for own in (out / "mine.cns", tmp_path / "outside"):
        own.touch()
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(record | {"files": [*record["files"], "../outside"]}))
    call(cohort(1, noise=0)).write(out, plots="none", overwrite=True)
    assert {name for name in files(out) if name.endswith(".cns")} == {"S0.cns", "mine.cns"}
    assert (tmp_path / "outside").exists()


def test_overwriting_clears_what_a_killed_writer_left(tmp_path):
    with ExitStack() as unfinished:
        ours, other = (
            unfinished.enter_context(atomic_path(tmp_path / name, overwrite=True))
            for name in ("probes.tsv.gz", "other.tsv")
        )
        ours.touch()
        other.touch()
        call(cohort(1, noise=0)).write(tmp_path, plots="none", overwrite=True)
        assert (ours.exists(), other.exists()) == (False, True)
        ours.touch()


def test_by_default_the_chromosomes_with_the_strongest_calls_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_plots, "_AUTO_PLOTS", 1)
    call(profile(chr1=[(0, 30)], chr2=[(0, 9), (0.4, 5)], chr3=[(0, 9), (-25, 5)])).write(tmp_path)
    assert files(tmp_path / "plots") == {
        "frequencies.png",
        "genome/a.png",
        "purity/a.png",
        "chromosomes/a/chr3.png",
    }


def test_a_cohort_with_nothing_to_count_still_writes(tmp_path):
    call(profile(chrY=[(-5, 1)]), sex="female").write(tmp_path)
    assert pd.read_csv(tmp_path / "frequencies.tsv", sep="\t").empty


def test_a_focal_call_is_marked_in_the_genome():
    figure = call(profile(chr1=[(0, 2000), (2, 2), (0, 2000)])).plot()
    assert figure.axes[0].collections[-1].get_offsets()[:, 1].tolist() == [2]


def test_a_gene_panel_is_drawn_in_order_under_its_genes():
    table = profile(chr7=[(0, 40), (2, 20)])
    table = table.assign(gene=["EGFR"] * 40 + ["MET"] * 20)
    spread = call(table).plot(chrom="chr7").axes[1]
    assert spread.get_xlabel() == "position (Mb)"
    calls = call(table.assign(pos=table["pos"] + 10**7 * (table["gene"] == "MET")))
    assert "evenly spaced" in calls.plot().axes[0].get_xlabel()
    ticks = calls.plot(chrom="chr7").axes[1].get_xticklabels()
    assert [(t.get_text(), t.get_position()[0]) for t in ticks] == [("EGFR", 20.5), ("MET", 50.5)]


def test_plots_show_each_probe_under_its_call():
    calls = call(cohort(2, noise=0))
    for figure, neutral in [(calls.plot("S1"), 109), (calls.plot("S1", "chr1"), 49)]:
        points = {line.get_label(): len(line.get_xdata()) for line in figure.axes[0].lines}
        assert (points["gain"], points["neutral"], points.get("loss")) == (11, neutral, None)
    gains = calls.plot_frequencies().axes[0].collections[1].get_paths()[0].vertices
    assert set(gains[:, 1]) == {0, 0.5, 1}
    with pytest.raises(ValueError, match="among S0, S1"):
        calls.plot()
    with pytest.raises(ValueError, match="among chr1, chr2"):
        calls.plot("S0", 7)


def test_a_chromosome_s_plot_does_not_depend_on_those_drawn_before(tmp_path):
    table = profile(noise=0.01, chr1=[(0, 90), (2, 30)], chr2=[(0, 8)], chr3=[(-1, 5), (0, 45)])
    table.loc[table["chrom"] == "chr3", "pos"] += np.repeat([0, 10**7], 25)  # a gene panel
    calls = call(table.assign(gene=np.repeat(["A", "B"], [150, 28])))
    rows = SampleRows(calls.probes, calls.segments, calls.diagnostics)
    drawn = []
    for order in ([0, 1, 2], [2, 1, 0], [1, 2, 0]):
        plots = list(folder_plots.chosen_plots(calls, lambda _: rows, "all"))[-3:]
        painter = folder_plots.Painter()
        for name, fetch in (plots[k] for k in order):
            painter.write(fetch(), tmp_path / name, overwrite=True)
        drawn.append([(tmp_path / name).read_bytes() for name, _ in plots])
    assert drawn[0] == drawn[1] == drawn[2]
    assert len(set(drawn[0])) == 3


def test_samples_that_name_x_differently_all_keep_it_for_gistic(tmp_path):
    runs = {str(k): [(0, 20)] for k in range(1, 23)}
    both = [profile(name, **runs, **{x: [(0, 20)]}) for name, x in [("a", "X"), ("b", "23")]]
    call(pd.concat(both)).write(tmp_path, plots="none", seg_format="gistic")
    seg = pd.read_csv(tmp_path / "segments.seg", sep="\t")
    assert seg["ID"][seg["chrom"] == 23].tolist() == ["a", "b"]
