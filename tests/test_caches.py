import os
import stat
from pathlib import Path

import pytest

from numpyro_betagos.caches.trust import TRUST, prepare_cache

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A sound cache with one program."""
    monkeypatch.delenv(TRUST, raising=False)
    folder = tmp_path.resolve() / "above" / "cache"
    assert prepare_cache(str(folder)) is None
    (folder / "program").touch(0o644)
    return folder


def doubt(place):
    note = prepare_cache(str(place))
    return note and note.partition("because ")[2].partition(". Whoever")[0]


def test_new_folders_are_private_under_any_umask(cache):
    umask = os.umask(0)
    try:
        assert doubt(cache / "a" / "b") is None
    finally:
        os.umask(umask)
    assert [stat.S_IMODE((cache / name).stat().st_mode) for name in ("a", "a/b")] == [0o700] * 2


@pytest.mark.parametrize("mode", [0o770, 0o707, 0o720, 0o1777])
def test_a_folder_that_others_can_write_to(cache, mode):
    cache.chmod(mode)
    assert doubt(cache) == f"others can write to {cache}"
    assert stat.S_IMODE(cache.stat().st_mode) == mode


@pytest.mark.parametrize(("mode", "is_safe"), [(0o775, False), (0o757, False), (0o1777, True)])
def test_a_parent_in_which_others_can_replace_it(cache, mode, is_safe):
    cache.parent.chmod(mode)
    for place in (cache, cache / "deeper", cache.with_name("new")):
        assert doubt(place) == (None if is_safe else f"others can write to {cache.parent}")
    assert cache.with_name("new").exists() == is_safe


@pytest.mark.parametrize("name", ["above", "cache", "program", "link"])
def test_another_owner_anywhere(cache, monkeypatch, name):
    def lstat(path, original=Path.lstat):
        fields = list(original(path))
        fields[stat.ST_UID] += 12345 * (path.name == name)
        return os.stat_result(fields)

    link = cache.parents[1] / "link"
    link.symlink_to(cache)
    monkeypatch.setattr(Path, "lstat", lstat)
    assert doubt(link).endswith(f"{name} belongs to another user")


def test_links_are_judged_by_every_step(cache, monkeypatch):
    shared = cache.parents[1] / "shared"
    shared.mkdir(0o700)
    (shared / "hop").symlink_to("../above/cache")
    (cache.parent / "link").symlink_to(shared / "hop")
    monkeypatch.chdir(cache.parent)
    assert doubt("link") is None
    shared.chmod(0o777)
    assert doubt("link") == f"others can write to {shared}"
    shared.chmod(0o700)
    cache.chmod(0o777)
    assert doubt("link") == f"others can write to {cache}"
    (shared / "loop").symlink_to("loop")
    with pytest.raises(OSError, match="symbolic links"):
        doubt(shared / "loop")


def test_a_writable_program_matters_only_where_others_can_reach_it(cache):
    program = cache / "program"
    program.chmod(0o664)
    assert doubt(cache) is None
    cache.chmod(0o755)
    assert doubt(cache) == f"others can write to {program}"
    cache.chmod(0o700)
    os.link(program, cache.parent / "other name")
    assert doubt(cache) == f"others can write to {program}"


def test_a_link_among_the_programs(cache):
    (cache / "inner").mkdir(0o700)
    (cache / "inner" / "link").symlink_to(cache / "program")
    assert doubt(cache) == f"{cache / 'inner' / 'link'} is a link"


def test_without_owners_only_the_user_s_profile_is_trusted(cache, monkeypatch):
    monkeypatch.delattr(os, "geteuid")
    monkeypatch.setattr(Path, "home", lambda: cache)
    cache.chmod(0o777)  # As Windows reports of every folder.
    assert doubt(cache / "new") is None
    assert (cache / "new").is_dir()
    (cache / "out").symlink_to(cache.parent)
    for place in (cache.parent, cache / "out"):
        assert doubt(place).endswith(f"outside {cache}")


def test_a_remote_cache_needs_the_user_s_word(cache, monkeypatch):
    monkeypatch.chdir(cache)
    assert doubt("store://programs") == "there is no telling who can write to it"
    monkeypatch.setenv(TRUST, "1")
    assert doubt("store://programs") is None
    assert os.listdir(cache) == ["program"]
