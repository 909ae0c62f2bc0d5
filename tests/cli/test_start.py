"""What ``betagos call`` does to start quickly."""

import subprocess
import sys
from concurrent.futures import Future

import numpy as np
import pytest

from numpyro_betagos.batching import run
from numpyro_betagos.cli.main import main
from numpyro_betagos.copynumber.sampling import model
from tests.copynumber.profiles import profile


@pytest.fixture
def asked(monkeypatch, tmp_path):
    """The programs that are asked for before sampling, and those after it has begun."""
    stages, sample_profiles = [set()], model.sample_profiles

    def compiled(name, *_):
        stages[-1].add(name)
        (program := Future()).set_exception(RuntimeError("not compiled"))
        return program

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "compiled", compiled)
    monkeypatch.setattr(
        model, "sample_profiles", lambda *given: stages.append(set()) or sample_profiles(*given)
    )
    return stages


@pytest.mark.parametrize("flags", [[], ["--paper"], ["--df=inf"], ["--sweep=parallel"]])
@pytest.mark.parametrize("has_alleles", [False, True])
def test_the_programs_that_are_begun_early_are_those_that_run(asked, flags, has_alleles):
    table = profile(noise=0.1, chr1=[(0, 300)], chr2=[(0.5, 40)])
    if has_alleles:
        table["baf"] = np.random.default_rng(0).normal(0.5, 0.03, len(table))
    table.to_csv("in.csv", index=False)
    main(["call", "in.csv", "-o", "out", *flags])
    early, used = asked
    assert early == used != set()


def test_a_bad_option_does_not_wait_for_a_compilation(asked):
    profile(chr1=[(0, 60)]).to_csv("in.csv", index=False)
    assert main(["call", "in.csv", "-o", "out", "--purity=2"]) == 2
    assert asked == [set()]


@pytest.mark.slow
def test_planning_a_run_and_drawing_plots_need_no_part_of_scipy():
    script = """
import sys
from numpyro_betagos.copynumber.cohort import plan
from numpyro_betagos.copynumber.output import folder, plots, purity_plot
assert not {"numpyro", "scipy.special", "scipy.linalg", "scipy.sparse"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
