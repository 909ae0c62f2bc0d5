import json

import pandas as pd
import pytest

from numpyro_betagos.copynumber import options
from numpyro_betagos.copynumber.cohort import groups
from tests.copynumber.profiles import assert_same, call, cohort, echo_sampler, use_sampler

TABLE = cohort(4, noise=0)
REGIONS = pd.DataFrame({"chrom": ["chr1"], "start": [3000], "end": [4000]})


@pytest.fixture(autouse=True)
def fitted(monkeypatch):
    return use_sampler(monkeypatch)


def test_an_interrupted_run_continues_after_its_last_group(tmp_path, monkeypatch):
    def interrupted(profiles, settings, progress):
        if profiles[0].name == "S2":
            raise KeyboardInterrupt
        return echo_sampler(profiles, settings)

    monkeypatch.setattr(groups, "_MAX_GROUP_PROBES", 250)
    use_sampler(monkeypatch, interrupted)
    with pytest.raises(KeyboardInterrupt):
        call(TABLE, regions=REGIONS, checkpoint=tmp_path)
    fitted = use_sampler(monkeypatch)
    shuffled = TABLE.sample(frac=1, random_state=0)
    resumed = call(shuffled, regions=REGIONS, checkpoint=tmp_path, resume=True, memory_budget=2**28)
    assert fitted == ["S2", "S3"]
    assert_same(resumed, call(TABLE, regions=REGIONS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 5}, "seed changed from 0 to 5"),
        ({"paper": True}, "alpha changed"),
        ({"table": TABLE.assign(log2=TABLE["log2"].mask(TABLE.index == 3, 1e-9))}, "'S0' changed"),
        ({"table": TABLE.assign(pos=TABLE["pos"] + 1)}, "'S0' changed"),
        ({"table": TABLE.assign(weight=0.5)}, "'S0' changed"),
        ({"table": cohort(5, noise=0)}, "new sample 'S4'"),
        ({"table": cohort(3, noise=0)}, "no longer has sample 'S3'"),
    ],
)
def test_resuming_refuses_other_probes_or_another_model_and_loses_nothing(
    tmp_path, fitted, change, message
):
    call(TABLE, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=message):
        call(**{"table": TABLE, **change}, checkpoint=tmp_path, resume=True)
    call(TABLE, checkpoint=tmp_path, resume=True)
    assert len(fitted) == 4


@pytest.mark.parametrize(
    "change",
    [
        {"threshold": 0.8},
        {"regions": REGIONS, "sex": "male", "segment_step": 20},
        {"neutral": {"S1": 0.7}},
        {"purity": {"S0": 0.2}, "ploidy": 3},
    ],
)
def test_other_calling_options_are_applied_to_the_stored_draws(tmp_path, fitted, change):
    table = cohort(2)
    first = call(table, checkpoint=tmp_path)
    changed = call(table, checkpoint=tmp_path, resume=True, **change)
    assert_same(call(table, checkpoint=tmp_path, resume=True), first)
    assert fitted == ["S0", "S1"]
    assert_same(changed, call(table, **change))


def test_only_another_release_s_samples_get_a_note(tmp_path, fitted, monkeypatch):
    unbroken = call(TABLE, checkpoint=tmp_path)
    assert call(TABLE, checkpoint=tmp_path, resume=True).notes == unbroken.notes
    monkeypatch.setattr(options, "__version__", "99.0")
    resumed = call(TABLE, checkpoint=tmp_path, resume=True)
    assert "finished them: S0, S1, S2, S3." in resumed.notes[-1]
    assert_same(resumed, unbroken)
    assert len(fitted) == 4


def test_an_earlier_run_is_replaced_only_on_request(tmp_path, fitted):
    call(TABLE, checkpoint=tmp_path, resume=True)
    with pytest.raises(FileExistsError, match="--resume"):
        call(TABLE, checkpoint=tmp_path)
    call(cohort(1, noise=0), checkpoint=tmp_path, overwrite=True)
    assert (len(fitted), len(list(tmp_path.glob("*.npz")))) == (5, 1)


def test_damaged_and_foreign_files_are_fitted_again(tmp_path, fitted):
    whole = call(TABLE, checkpoint=tmp_path)
    cut, empty, swapped, sound = tmp_path.glob("*.npz")
    cut.write_bytes(cut.read_bytes()[:500])
    empty.write_bytes(b"")
    swapped.write_bytes(sound.read_bytes())
    assert_same(call(TABLE, checkpoint=tmp_path, resume=True), whole)
    assert len(fitted) == 7


@pytest.mark.parametrize(
    ("text", "message"), [(json.dumps({"format_version": 2}), "format 2"), ("{", "damaged")]
)
def test_an_unreadable_manifest_is_refused(tmp_path, text, message):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        call(TABLE, checkpoint=tmp_path, resume=True)


def test_other_genes_are_refused_but_another_purity_is_not(tmp_path, monkeypatch):
    fitted, table = use_sampler(monkeypatch), cohort(1, noise=0).assign(gene="A")
    call(table, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="genes or depths of sample 'S0' changed"):
        call(table.assign(gene="B"), checkpoint=tmp_path, resume=True)
    genes = call(table, checkpoint=tmp_path, resume=True, purity=1, ploidy=2).genes
    assert (fitted, genes["copy_number"].tolist()) == (["S0"], [3, 2])
