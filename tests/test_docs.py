"""The manual's examples run, and it names what exists. `make docs` checks its links."""

import re
import runpy
from pathlib import Path

import pytest

import numpyro_betagos
from numpyro_betagos import copynumber

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


# The examples use short chains, and some show a warning on purpose.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    if page.name in ("models.md", "priors.md"):  # The others share the built-in models' programs.
        request.getfixturevalue("unoptimised")
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples(page)))
    runpy.run_path(str(script), run_name="__main__")


def test_the_demo_prints_a_summary_and_saves_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "demo.py"))
    assert "5 changes" in capsys.readouterr().out
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    public = [f"{m.__name__}.{name}" for m in (numpyro_betagos, copynumber) for name in m.__all__]
    assert sorted(listed) == sorted(public)


def test_the_source_that_pages_name_exists():
    folders = ("numpyro_betagos", "tests", "benchmarks", "docs")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    text = "\n".join(page.read_text() for page in PAGES)
    named = re.findall(r"(?:`(\w+)` in )?`([\w/]+\.py)`", text)
    assert len(named) > 20
    for name, file in named:
        found = [path for path in files if path.as_posix().endswith(f"/{file}")]
        assert any(name in path.read_text() for path in found), (name, file)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {numpyro_betagos.__version__}\n" in (ROOT / "CITATION.cff").read_text()
