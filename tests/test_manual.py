"""The manual's walk-throughs, followed as they are written."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import lifegrid
from tests.support import ROOT, assert_within


def follow(page, cli):
    """Save each file that the page says to save, and type each command. Returns what they printed."""
    text, printed = (ROOT / "docs" / page).read_text("utf-8"), []
    for name, language, block in re.findall(r"(?:as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.S):
        if name:
            Path(name).write_text(block, "utf-8")
        for line in block.splitlines() if language == "console" else ():
            command, _, file = line.partition(" > ")
            code, out, error = cli(*shlex.split(command)[1:])
            assert code == 0, error
            printed.append(out)
            if file:
                Path(file).write_text(out, "utf-8")
    return text, printed


def test_from_a_template_to_a_valued_book(cli):
    text, printed = follow("guides/products.md", cli)
    assert lifegrid.open("book.zarr").status.values.tolist() == [1, 1]
    assert "Total of liability" in printed[-1]
    (quoted,) = re.findall(r"```python\n(.*?)```", text, re.S)
    assert set(quoted.splitlines()) <= set(printed[0].splitlines())


def test_the_tutorial(cli):
    text, printed = follow("tutorial.md", cli)

    def figures(table):
        found = re.findall(r" (-?\d{3,})(?: ± (\d+))?", table)
        return np.array([[float(value), float(error or 0)] for value, error in found]).T

    for quoted, table in zip(re.findall(r"```output\n(.*?)```", text, re.S), printed[2:4], strict=True):
        (shown, errors), (found, _) = figures(quoted), figures(table)
        assert_within(found, errors / 4, shown, 1)  # other processors round otherwise, which can move a rule
    assert all(Path(name).stat().st_size for name in ("book.html", "book.xlsx", "3002.xlsx"))


def test_the_python_page_names_all_that_is_public_and_its_example_runs():
    text = (ROOT / "docs/reference/python.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names := {})
    assert names["results"].case.values.tolist() == ["A", "B"]
    assert [name for name in lifegrid.__all__ if f"`{name}" not in text] == ["__version__"]


def test_the_recipe_for_a_penalty():
    text = (ROOT / "docs/guides/recipes.md").read_text("utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.S)[-1], names := {"lifegrid": lifegrid})
    policy, penalty = names["policy"], names["penalty_needed"](names["policy"])
    cell = lifegrid.value("endowment", surrender_adjustment=-penalty, **policy)
    assert cell.option_value[-1] == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="no penalty is enough"):
        names["penalty_needed"](policy | {"duration": 0, "account_value": 0, "rate_sigma": 0.02})


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
            known = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert not anchor or anchor in known, (page.name, file, anchor)


def test_the_index_lists_every_page():
    index, pages = (ROOT / "docs/README.md").read_text("utf-8"), (ROOT / "docs").rglob("*.md")
    names = {page.relative_to(ROOT / "docs").as_posix() for page in pages} - {"README.md"}
    assert {name for name in names if f"]({name})" not in index} == set()
