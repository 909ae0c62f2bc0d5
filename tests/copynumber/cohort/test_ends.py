import numpy as np
import pandas as pd
import pytest

from numpyro_betagos.copynumber.calling.builds import LENGTHS
from tests.copynumber.profiles import call, use_sampler

WIDTH = 1_000_000


@pytest.fixture(autouse=True)
def _echo(monkeypatch):
    use_sampler(monkeypatch)


def fixed_bins(build):
    starts = {chrom: np.arange(1, end, WIDTH)[-3:] for chrom, end in LENGTHS[build].items()}
    table = pd.DataFrame(starts).melt(var_name="chrom", value_name="start")
    return table.assign(end=table["start"] + WIDTH - 1, log2=0.0)


@pytest.mark.parametrize(
    ("build", "given"), [("GRCh38", "hg38"), ("GRCh38", None), ("GRCh37", None)]
)
def test_no_end_passes_its_chromosome_s(build, given):
    calls = call(fixed_bins(build), genome=given)
    for table in (calls.probes, calls.segments, calls.frequencies):
        assert table.groupby("chrom")["end"].max().to_dict() == LENGTHS[build]


def test_the_wrong_build_is_reported():
    calls = call(fixed_bins("GRCh37"), genome="hg38")
    assert "probably on another build" in calls.summary()
    assert (calls.probes["start"] <= calls.probes["end"]).all()
