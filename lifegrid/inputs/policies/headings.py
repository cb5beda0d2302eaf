"""Which column of a book sets which parameter, and which columns only look as if they did."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from lifegrid.errors import InputError, listing, nearest
from lifegrid.inputs.limits import MOST_POLICY_COLUMNS, check_columns
from lifegrid.inputs.tables import Entry, Sheet, as_text, is_number
from lifegrid.inputs.tables.dates import spelling_of
from lifegrid.inputs.tables.headings import ID_HEADINGS, key_of, worded
from lifegrid.inputs.text import plain

_IN_FULL = {
    word: full
    for full, words in {
        "premium": "prem prems premiums",
        "months": "month mos",
        "value": "val",
        "account": "acct acc",
        "count": "cnt",
        "number": "n no nr num nb",
        "policies": "pols contracts lives",
        "date": "dt",
        "assured": "insured ass",
        "years": "year",
    }.items()
    for word in words.split()
}
# Other names of a parameter, once their words are written out and the words below are dropped.
_ALSO_CALLED = {
    "count": "(number)?(policies|policy)|weight|inforcecount",
    "sum_assured": "sa|si|face(value)?|deathbenefit|cover(age)?",
    "account_value": "av|account|fundvalue|accountbalance",
    "duration_months": "(months|durationmonths)(inforce|elapsed)?|elapsedmonths",
    "duration": "(years|duration)(inforce|elapsed)|elapsedyears",
    "birth_date": "dob|datebirth|born",
    "issue_date": "(date)?(issue|inception|commencement|start|entry|effective)(date)?",
    "valuation_date": "valuedate|datevaluation",
    "premium_term": "ppt|(premium)?pay(ing|ment)?(term|period)",
    "g": "guarantee(d)?(interest)?(rate)?|technical(interest)?rate",
    "alpha": "participation(rate)?",
}
_FILLERS = r"policy|annual|yearly|gross|level|current|initial|init|amount|amt|years|pct|percent|pp|at|of|in"
_FILLERS_AROUND_NAME = rf"(?:{_FILLERS}|issue|entry)*"


def _words(heading: str) -> list[str]:
    """A heading's words, with abbreviations written out."""
    bare = re.sub(r"[(\[][^a-z]*[)\]]|%", "", worded(heading))  # a unit
    return [_IN_FULL.get(word, word) for word in re.findall(r"[^\W_]+", bare)]


def exactly(heading: str, names: Collection[str]) -> str | None:
    """The one of `names` that a heading spells, ignoring letter case and separators, or None."""
    letters = re.sub(r"[\s_.-]", "", plain(heading))
    return next((name for name in names if name.replace("_", "") == letters), None)


def _stands_for(words: Sequence[str], name: str) -> bool:
    """Whether the words are a parameter's name or another name for it, apart from fillers."""
    joined, called = "".join(words), _ALSO_CALLED.get(name, "$^")
    essential = "".join(word for word in words if not re.fullmatch(_FILLERS, word))
    return bool(
        re.fullmatch(f"{_FILLERS_AROUND_NAME}{name.replace('_', '')}{_FILLERS_AROUND_NAME}", joined)
        or (essential and re.fullmatch(called, essential))
        or (joined != "policy" and re.fullmatch(called, joined))
    )


def resembled(heading: str, names: Collection[str], has_values: bool = True) -> str | None:
    """The one of `names` that a heading may stand for or misspell, or None.

    `has_values` says that the column holds numbers or dates, for which a looser match is enough.
    """
    words, ordered = _words(heading), sorted(names, key=lambda name: (-len(name), name))
    key = key_of(heading)
    bare = re.sub(r"_?[(\[].*|_?%$|_(pct|percent|years)$|^(issue|entry)_(?=age$)", "", key)
    for name in ordered if has_values else ():
        if _stands_for(words, name):
            return name
    swapped = (name for name in ordered if len(name) > 2 and sorted(name) == sorted(key))
    if misspelt := bare if bare in names else nearest(key, ordered, 0.8) or next(swapped, None):
        return misspelt
    among = (name for name in ordered if len(name) > 2 and set(name.split("_")) <= set(words))
    return next(among, None) if has_values else None


def says_more(heading: str, name: str) -> bool:
    """Whether a heading has further words, which may change its unit or meaning: "Monthly premium"."""
    words = _words(heading)
    return any(map(str.isdigit, heading)) or (
        not _stands_for(words, name) and len(words) > name.count("_") + 1
    )


def _is_value(cell: Entry) -> bool:
    return is_number(cell) or spelling_of(as_text(cell)) is not None


def heading_row(sheet: Sheet, names: Collection[str], mapped: Collection[str]) -> int | None:
    """The row, before any data, that names the most parameters. Rows above it are titles."""
    wanted, above = set(map(key_of, mapped)), list[Entry]()
    best, best_score, best_is_title = None, 0, False
    for place, row in enumerate(sheet.rows[:50]):
        filled = [cell for cell in row if cell != ""]
        check_columns(len(filled), MOST_POLICY_COLUMNS)
        texts = [as_text(cell) for cell in filled if not is_number(cell)]
        # Numbers under a full row of text are data, even beside a product called TERM.
        is_data = len(texts) < len(filled) <= len(above) and not any(map(is_number, above))
        above = filled or above
        if is_data and best is not None and not best_is_title:
            break
        if is_data:
            continue
        score = sum(
            2 if key_of(t) in wanted or exactly(t, names) else bool(resembled(t, names)) for t in texts
        )
        has_values = any(map(_is_value, filled))
        if score > best_score or (
            score and best_is_title and not has_values and _is_wider(sheet, place, best)
        ):
            # Such as "Valuation date, 2026-09-30" or "Product, Term", with the table itself further down.
            is_title = has_values or len(filled) < 3
            below = range(place + 1, min(len(sheet.rows), 50))
            best, best_score = place, score
            best_is_title = is_title and any(_is_wider(sheet, lower, place) for lower in below)
    return best


def _is_wider(sheet: Sheet, place: int, other: int | None) -> bool:
    """Whether one row has more filled cells than another."""
    return sheet.rows[place].count("") < sheet.rows[other or 0].count("")


class Roles(NamedTuple):
    """The places of the id, the named columns and the labels among the headings."""

    id: int | None
    named: dict[str, int]  # the parameters, `count`, and labels that `columns` renames
    labels: list[int]

    def without(self, places: Collection[int]) -> "Roles":
        """These roles, less those of the columns at `places`."""
        named = {name: index for name, index in self.named.items() if index not in places}
        return Roles(
            None if self.id in places else self.id, named, [k for k in self.labels if k not in places]
        )


def find(heading: str, headings: Sequence[str]) -> int | None:
    """The index of the column headed `heading`, by the strictest match that finds any. None if not unique."""
    for form in (str, key_of, lambda text: "".join(_words(text))):
        if found := [index for index, own in enumerate(headings) if own and form(own) == form(heading)]:
            return found[0] if len(found) == 1 else None
    return None


def roles_of(headings: Sequence[str], names: Collection[str], options: Mapping[str, Any]) -> Roles:
    """What each column is for. `names` are the parameters, and `options` the keys under [cases]."""
    mapped: dict[str, str] = dict(options.get("columns") or {})
    if "id" in options and mapped.setdefault("id", str(options["id"])) != options["id"]:
        raise InputError("has two ids: give cases.id or columns.id, not both")
    named = {}
    for name, heading in mapped.items():
        if (index := find(heading, headings)) is None:
            kind = "id column" if name == "id" else "column"
            raise InputError(f"has no {kind} {heading!r}. Its columns: {listing(filter(None, headings))}")
        named[name] = index
    taken = {*named.values(), *(find(label, headings) for label in options.get("labels", ()))}
    keys = [key_of(heading) for heading in headings]
    if ids := [keys.index(key) for key in ID_HEADINGS if key in keys]:
        named.setdefault("id", ids[0])
    for index, heading in enumerate(headings):
        exact = exactly(heading, names)
        if exact is None or exact in mapped or index in taken or index == named.get("id"):
            continue
        if named.setdefault(exact, index) != index:
            raise InputError(f"has two columns headed {heading}")
    labels = [index for index, heading in enumerate(headings) if heading and index not in named.values()]
    return Roles(named.pop("id", None), named, labels)


def columns_line(meant: Mapping[str, str]) -> str:
    """The `columns = { ... }` line that maps each name to its heading, for a message to suggest."""
    pairs = (f"{name} = {json.dumps(heading, ensure_ascii=False)}" for name, heading in meant.items())
    return f"columns = {{ {', '.join(pairs)} }}"
