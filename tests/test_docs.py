"""Run every example script, and the Python blocks of README.md and of every page in docs/.

How to write a page:

- Blocks fenced as ``python`` or ``pycon`` run in order, in one namespace for each page, in an
  empty folder. A fence starts at the left margin. Other languages are not run.
- A block that starts with ``>>>`` is a doctest: its output must match, give or take white space
  and ``...``. Use one wherever the page shows output.
- A block that cannot run here follows the line ``<!-- not run: the reason -->``.
- A picture must exist. `docs/make_images.py` redraws it from the block above it.
"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from docs.page_runner import run_page

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted(ROOT.glob("docs/examples/*.py"))


@pytest.fixture(autouse=True)
def _empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs_and_has_its_pictures(page):
    assert [image for image in run_page(page) if not image.is_file()] == []


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_example_prints_and_draws(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert plt.get_fignums()


def test_a_page_with_stale_output_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 1\n```\n<!-- not run: it raises -->\n```python\n1 / 0\n```\n"
        "```pycon\n>>> x + 1\n3\n```\n"
    )
    with pytest.raises(AssertionError, match=r"Expected:\s+3\s+Got:\s+2"):
        list(run_page(page))
