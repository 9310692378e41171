"""The manual says what the code does."""

import ast
import inspect
import json
import re
import runpy
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import scclustval as ccv

ROOT = Path(__file__).parents[1]
FILLING = runpy.run_path(str(ROOT / "docs" / "fill_pages.py"))
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "benchmarks/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def test_the_reference_gives_every_threshold():
    text = FILLING["RULES_PAGE"].read_text(encoding="utf-8")
    assert {mark["name"] for mark in FILLING["MARKED_NUMBER"].finditer(text)} == set(FILLING["VALUES"])


@pytest.mark.parametrize("page", ["RULES_PAGE", "VERDICTS_PAGE"])
def test_the_manual_has_the_values_and_the_words_of_the_code(page):
    text = FILLING[page].read_text(encoding="utf-8")
    assert FILLING["filled"](text) == text, "Run python docs/fill_pages.py"


def test_a_stale_threshold_is_replaced():
    stale = "over 7.5<!--gap.depth-->, in 3%<!--fraction--> of −2,000<!--large_cells--> cells"
    assert re.sub("<!--.*?-->", "", FILLING["filled"](stale)) == "over 0.5, in 80% of 50,000 cells"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]


def test_the_readme_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+)\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    exec("\n".join(text for kind, text in blocks if kind == "python"), {})
    printed = " ".join(capsys.readouterr().out.split())
    shown = [" ".join(piece.split()) for kind, text in blocks if kind == "text" for piece in text.split("…")]
    assert len(shown) > 2
    assert [piece for piece in shown if piece not in printed] == []


def test_every_call_in_prose_fits_its_function():
    """Code blocks are run elsewhere. This binds the arguments of each call that stands in a sentence."""
    notebooks = [json.loads(path.read_text(encoding="utf-8")) for path in ROOT.glob("tutorials/*.ipynb")]
    texts = [
        "".join(cell["source"])
        for own in notebooks
        for cell in own["cells"]
        if cell["cell_type"] == "markdown"
    ]
    texts += [path.read_text(encoding="utf-8") for path in [*PAGES, *ROOT.glob("scclustval/[a-z]*/*.py")]]
    calls = re.findall(r"`(?:ccv\.)?((?:tl|pl|pp|get|metrics|datasets)\.\w+)(\([^`]*\))?`", "\n".join(texts))
    assert len(calls) > 100
    for name, arguments in calls:
        call = ast.parse(f"f{arguments or '()'}".replace("…", "...")).body[0].value
        keywords = {keyword.arg: None for keyword in call.keywords}
        inspect.signature(attrgetter(name)(ccv)).bind_partial(*call.args, **keywords)
