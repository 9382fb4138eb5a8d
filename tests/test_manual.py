"""The manual holds together: its links, its reference, its words, and the tests of its code."""

import re

import pytest

import spark_lcsketch
from spark_lcsketch import ml
from spark_lcsketch._sql.catalog import SQL_SUFFIXES, sql_variants
from tests.manual import BLOCK, check_page
from tests.support import ROOT, assert_within_bound, run_python

DOCS, REFERENCE = ROOT / "docs", ROOT / "docs/reference"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.glob("**/*.md")])
USERS_PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
INTERNAL_WORDS = (
    r"(?i)\b(?:knots?|ordinals?|compact\w+|kernels?|exact edges?|formats? [12])\b|`t[`=]"
)


def name_of(page):
    return str(page.relative_to(ROOT))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def links_of(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links_of(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors_of(target), f"{target}#{anchor}"


def test_every_page_is_listed():
    indexes = [page for page in PAGES if page.name == "README.md"]
    listed = {target for index in indexes for target, _ in links_of(index)}
    assert set(PAGES) - listed <= {ROOT / "README.md"}


@pytest.mark.parametrize("page", USERS_PAGES, ids=name_of)
def test_a_users_page_needs_no_word_of_the_algorithm(page):
    prose = re.sub(r"`_\S*`", "", page.read_text())  # A path may have such a word.
    assert re.findall(INTERNAL_WORDS, prose) == []


def test_every_page_with_code_is_run_by_a_test():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    run = set(re.findall(r'(?:check_page|block_with)\("(.*?)"', tests))
    pages = (page for page in DOCS.glob("**/*.md") if BLOCK.search(page.read_text()))
    assert {str(page.relative_to(DOCS)) for page in pages} == run


def test_plain_python():
    made = check_page("python.md")
    assert_within_bound(made["opened"], made["latencies"])


def test_the_reference_has_and_lists_every_public_name():
    members = [name for name in vars(spark_lcsketch.LCSketch) if not name.startswith("_")]
    pages = {
        "dataframe-functions.md": set(spark_lcsketch.__all__) - {"LCSketch"},
        "column-functions.md": {name for _, name, _ in sql_variants()},
        "lcsketch.md": set(members),
    }
    listed = {(target.name, anchor) for target, anchor in links_of(REFERENCE / "README.md")}
    assert {(page, name) for page, names in pages.items() for name in names} <= listed
    assert {name.lower() for name in ml.__all__} <= anchors_of(REFERENCE / "ml.md")
    assert all(f"`_{suffix}`" in (REFERENCE / "sql.md").read_text() for suffix in SQL_SUFFIXES)


@pytest.mark.slow
def test_the_reference_is_what_the_docstrings_give(tmp_path):
    run_python("-m", "sphinx", "-qW", "-b", "markdown", REFERENCE / "source", tmp_path)
    made = {page.name: page.read_text() for page in tmp_path.glob("*.md")}
    assert len(made) == 4
    for name, text in made.items():
        assert (REFERENCE / name).read_text().split() == text.split(), "run `make reference`"
        # Sphinx takes what stands before a colon, in a first line, for a type.
        assert not re.search(r"\*\*(Return type|Type):", text)
