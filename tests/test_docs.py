"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import testbed
from tests.needs import missing

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    names = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            try:
                exec(compile(code, page.name, "exec"), names)
            except Exception as error:
                if type(error).__name__ == "MissingLibrary":
                    missing(str(error))
                raise
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("testbed "):
                result = run(*shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, f"{line}\n{result.output}"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_is_that_of_the_docstrings_and_covers_the_top_level():
    script = runpy.run_path(ROOT / "scripts" / "reference.py")
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert text == script["page"](), "run `make reference`"
    assert [name for name in testbed.__all__ if f"`testbed.{name}" not in text] == []
