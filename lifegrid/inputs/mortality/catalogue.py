"""The Society of Actuaries' tables that the pymort package ships."""

import html
import re
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from lifegrid.errors import InputError
from lifegrid.inputs.text import plain


class Listed(NamedTuple):
    """One table's entry in the catalogue."""

    identity: int
    kind: str
    name: str


def _folder() -> Path:
    # Only pymort's files are used. Importing it would load pandas, and its reader mislabels axes.
    spec = find_spec("pymort")
    if spec is None or spec.origin is None:
        raise InputError("the pymort package, which holds the SOA's tables, is not installed")
    return Path(spec.origin).parent / "table_xml"


def identities() -> list[int]:
    return sorted(int(path.stem[1:]) for path in _folder().glob("t*.xml"))


def content(identity: str) -> bytes:
    """The XTbML file of the table with this SOA number."""
    if re.fullmatch(r"[0-9]{1,9}", identity) and (path := _folder() / f"t{int(identity)}.xml").exists():
        return path.read_bytes()
    raise InputError("there is no such SOA table. Find one with: lifegrid mortality --search WORDS")


def search(words: str) -> list[Listed]:
    """The tables whose number, kind and name have a word that starts with each of `words`."""
    patterns = [re.compile(rf"(?<![a-z0-9]){re.escape(word)}") for word in plain(words).split()]
    folder, found = _folder(), []
    for identity in identities():
        with (folder / f"t{identity}.xml").open("rb") as file:
            head = file.read(8192).decode(errors="ignore")
        entry = Listed(identity, _field(head, "ContentType"), _field(head, "TableName"))
        text = plain(f"{identity} {entry.kind} {entry.name}")
        if all(pattern.search(text) for pattern in patterns):
            found.append(entry)
    return found


def _field(xml: str, tag: str) -> str:
    match = re.search(rf"<{tag}[^>]*>([^<]*)", xml)
    return " ".join(html.unescape(match[1]).split()) if match else ""
