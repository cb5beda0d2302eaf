"""The manual's walk-throughs, followed as they are written."""

import re
import shlex
from pathlib import Path

import lifegrid
from tests.support import ROOT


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
    text, printed = follow("products.md", cli)
    assert lifegrid.open("book.zarr").status.values.tolist() == [1, 1]
    assert "Total of liability" in printed[-1]
    (quoted,) = re.findall(r"```python\n(.*?)```", text, re.S)
    assert set(quoted.splitlines()) <= set(printed[0].splitlines())
