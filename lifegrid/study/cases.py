"""The axis of cases: a policy file's columns, checked as a model's parameters."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING
from datetime import date
from typing import Any

import numpy as np

from lifegrid.columns import Column, as_array, distinct_rows
from lifegrid.contract import Model
from lifegrid.errors import Faults, InputError, listing, suggestion, warn
from lifegrid.inputs.limits import MOST_POLICY_BYTES
from lifegrid.inputs.policies import units
from lifegrid.inputs.policies.dates import born_before_issue, date_reader
from lifegrid.inputs.policies.file import PolicyFile
from lifegrid.inputs.policies.headings import (
    Roles,
    columns_line,
    exactly,
    find,
    heading_row,
    resembled,
    roles_of,
    says_more,
)
from lifegrid.inputs.policies.total_rows import check_no_totals
from lifegrid.inputs.tables import Sheet, as_text, chosen_sheet
from lifegrid.inputs.text import GUESSED, plain
from lifegrid.parameters.kinds import NOT_NEGATIVE, Dates, Day, Kind, Number, Schedule, Switch
from lifegrid.study.axes import Axis, Origin

Options = Mapping[str, Any]  # the keys under [cases]
_MOST_CODED_NUMBERS = 50_000  # a column with more different ones is quicker to cut as a plain array
_SWITCHES = dict.fromkeys(["true", "t", "yes", "y", "1", "wahr", "ja", "j", "vrai", "oui"], True)
_SWITCHES |= dict.fromkeys(["false", "f", "no", "n", "0", "falsch", "nein", "faux", "non"], False)


def read_cases(
    options: Options,
    folder: str,
    model: Model,
    used: Collection[str],
    written: Collection[str],
    issue_date: object,
    faults: Faults,
) -> Axis:
    """Read the policy file as the axis `case`.

    `used` are the columns that parameters go by, `written` the parameters that the study itself names, and
    `issue_date` is its own. Faults in single cells are added to `faults`; an unreadable file raises.
    """
    kinds = {name: declared.kind for name, declared in model.declarations.items()} | {"count": NOT_NEGATIVE}
    for name in options.get("columns", {}):
        if name not in (*kinds, "id", *used):
            raise InputError(
                f"cases.columns has {name}, which is no parameter; {suggestion(name, [*kinds, 'id'])}"
            )
    file = _read_file(options, folder, kinds)
    roles = roles_of(file.headings, kinds, options)
    together = set(model.only_together)
    if together.isdisjoint({*written, *options.get("columns", {})}) and together - roles.named.keys():
        kinds = {name: kind for name, kind in kinds.items() if name not in together}
        roles = roles_of(file.headings, kinds, options)
    unused = {name for name, index in roles.named.items() if index in file.ignored}
    options = {**options, "units": {n: u for n, u in options.get("units", {}).items() if n not in unused}}
    roles = roles.without(file.ignored)
    if_empty = {name: given.default for name, given in model.declarations.items() if given.may_be_empty}
    settings = _settings(file, roles, kinds, if_empty, options, faults)
    if "birth_date" in settings and "%y" in options.get("date_format", ""):
        issues = settings.get("issue_date") or Column.constant(issue_date, len(file.rows))
        settings["birth_date"] = _in_the_right_century(settings["birth_date"], issues)
    notes = {file.headings[index]: file.labels(index) for index in roles.labels}
    notes |= {name: file.labels(index) for name, index in roles.named.items() if name not in kinds}
    if "count" in settings:
        notes["count"] = settings.pop("count")
    ids = Column.from_array(np.arange(len(file.rows))) if roles.id is None else file.ids(roles.id, faults)
    unbounded = (name for name in roles.named if getattr(kinds.get(name), "high", 0) == math.inf)
    amounts = [(settings | notes)[name] for name in unbounded]
    check_no_totals(
        file.name, file.rows, None if roles.id is None else file.columns[roles.id].texts(), amounts
    )

    meant = {
        find(heading, file.headings)
        for heading in (*options.get("labels", ()), *options.get("where", ()), *used)
    }
    without_effect = [index for index in roles.labels if index not in meant]
    _check_labels(file, without_effect, roles, kinds, model, "columns" in options, faults)
    texts = itertools.chain(notes, *(column.values for column in (ids, *notes.values())))
    if file.sheet.guessed_encoding and not all(str(text).isascii() for text in texts):
        warn(f"{file.name} {GUESSED}")
    origin = Origin(
        file.name,
        file.rows,
        {name: file.headings[i] for name, i in ({"id": roles.id} | roles.named).items() if i is not None},
        [file.headings[index] for index in without_effect],
        file.sheet.name,
        file.set_aside,
        file.unselected,
    )
    return Axis("case", ids, settings, notes, origin=origin)


def _in_the_right_century(births: Column, issues: Column) -> Column:
    """Move dates of birth whose years had two digits to the century that fits the date of issue."""
    firsts, codes = distinct_rows([births, issues], len(births))
    pairs = zip(births.take(firsts), issues.take(firsts))
    moved = (born_before_issue(born, day) if born and isinstance(day, date) else born for born, day in pairs)
    return Column.of(moved).take(codes)


def _read_file(options: Options, folder: str, names: Collection[str]) -> PolicyFile:
    def top_of(sheet: Sheet) -> int | None:
        return heading_row(sheet.head, names, options.get("columns", {}).values())

    with chosen_sheet(
        options["file"],
        folder,
        options.get("sheet"),
        lambda sheet: top_of(sheet) is not None,
        decimal=options.get("decimal"),
        streamed_limit=MOST_POLICY_BYTES,
    ) as sheet:
        if (top := top_of(sheet)) is None:
            first = next((row for row in sheet.head.rows if any(cell != "" for cell in row)), [])
            raise InputError(
                f"has no column that is a parameter. Its first row is: {listing(map(as_text, first), 12)}. "
                'Name its columns under [cases], as in columns = { age = "its heading" }'
            )
        headings = options.get("columns", {})
        return PolicyFile(
            sheet, top, {headings.get(n, n): own for n, own in options.get("where", {}).items()}
        )


def _number_in(kind: Kind) -> Number | None:
    """The kind of number that a cell of this kind holds, if it holds one."""
    item = kind.item if isinstance(kind, Schedule) else kind
    return item if isinstance(item, Number) else None


def _measure(name: str, number: Number) -> units.Measure:
    if number.rate:
        return "rate"
    if units.is_time(name):
        return "time"
    return "amount" if number.high > 10**4 else "other"


def _settings(
    file: PolicyFile,
    roles: Roles,
    kinds: Mapping[str, Kind],
    if_empty: Mapping[str, Any],
    options: Options,
    faults: Faults,
) -> dict[str, Column]:
    """Each parameter's value in each row, from the column that has its role. A wrong cell gives None."""
    places = {name: index for name, index in roles.named.items() if name in kinds}
    uses = Counter([roles.id, *roles.named.values(), *roles.labels])
    numeric = {name: number for name in places if (number := _number_in(kinds[name]))}
    for name in options.get("units", {}):
        if name not in numeric:
            raise InputError(
                f"cases.units has {name}, which no column of numbers sets; {suggestion(name, numeric)}"
            )
    file.check_rows_are_policies(places.values())
    amounts = [places[name] for name, number in numeric.items() if _measure(name, number) == "amount"]
    file.prepare_numbers([places[name] for name in numeric], amounts)
    dates = file.dates([index for name, index in places.items() if isinstance(kinds[name], Day)])
    settings: dict[str, Column] = {}
    for name, index in places.items():
        with faults.at(f"{file.name}, column {file.headings[index]}"):
            settings[name] = _parse_column(
                file, index, name, kinds[name], if_empty.get(name, MISSING), options, dates, faults
            )
        settings[name] = settings.get(name) or Column.constant(None, len(file.rows))
        if uses[index] == 1:
            file.discard(index)
    return settings


def _parse_column(
    file: PolicyFile,
    index: int,
    name: str,
    kind: Kind,
    if_empty: Any,
    options: Options,
    dates: list[str],
    faults: Faults,
) -> Column:
    """Parse one parameter's column, each distinct cell once. `dates` are all those in the file."""
    if isinstance(kind, Dates):
        raise InputError("exercise years are the same for all cases; list them under [grid]")
    cells, codes = file.columns[index].distinct()
    values, left = np.full(codes.max() + 1, None, object), np.arange(codes.max() + 1)
    converted: dict[int, float] = {}
    if number := _number_in(kind):
        written, unit = file.sheet.numbers(cells, number.high), options.get("units", {}).get(name)
        numbers = file.in_own_unit(index, cells, written.copy(), name, _measure(name, number), unit)
        good = number.accepts(numbers)
        parsed = numbers[good].astype(int) if number.whole else numbers[good] + 0.0
        if good.all():
            few = len(parsed) <= _MOST_CODED_NUMBERS
            return Column(parsed, codes) if few else Column.from_array(parsed[codes])
        values[good] = parsed
        left = left[~good]
        changed = left[(numbers[left] != written[left]) & ~np.isnan(numbers[left])]
        converted = dict(zip(changed.tolist(), numbers[changed]))
    if isinstance(kind, Day):
        read = date_reader(cells.texts().to_pylist(), dates, options.get("date_format"))
    else:
        read = _cell_reader(file.sheet, kind)
    reasons = {}
    for code, text in zip(left.tolist(), cells.take(left).texts().to_pylist()):
        try:
            if not text and if_empty is MISSING:
                raise InputError("is empty; every case needs a value")
            if number and code in converted:
                raise InputError(f"is {converted[code]:g} once converted, and must be {number.allowed}")
            values[code] = read(text) if text else if_empty
        except InputError as error:
            reasons[code] = f", {error}" if str(error).startswith(repr(text)) else f", {text[:60]!r}: {error}"
    wrong = np.flatnonzero(np.isin(codes, list(reasons)))
    file.add_faults(faults, index, wrong, (reasons[codes[place]] for place in wrong))
    return Column(as_array(values.tolist()), codes)


def _cell_reader(sheet: Sheet, kind: Kind) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if isinstance(kind, Switch):
            return kind.parse(_SWITCHES.get(plain(text)))
        number = sheet.number(text, highest=0)
        keeps_its_sign = text.endswith("%") and "," not in text  # so that no message suggests one
        return kind.parse(text if number is None or keeps_its_sign else number)

    return read


def _check_labels(
    file: PolicyFile,
    without_effect: list[int],
    roles: Roles,
    kinds: Mapping[str, Kind],
    model: Model,
    mapped: bool,
    faults: Faults,
) -> None:
    """Refuse a column that would pass for a label, though it seems meant to set a parameter."""
    candidates, meant = {*kinds, *model.not_modelled} - set(roles.named), dict[str, str]()
    for index in without_effect:
        heading = file.headings[index]
        place, quoted = f"{file.name}, column {heading}", json.dumps(heading, ensure_ascii=False)
        as_label = f"If it is only a label, add labels = [{quoted}] to [cases]"
        if alone := exactly(heading, set(model.only_together) - kinds.keys()):
            others = listing(other for other in model.only_together if other != alone)
            warn(f"{place} has no effect without {others}. {as_label}")
        name = exactly(heading, model.not_modelled)
        if name is None and not mapped:
            name = resembled(heading, candidates, file.has_values(index))
        if name is None:
            continue
        number = _number_in(kinds[name]) if name in kinds else None
        unit = number and units.hinted_unit(heading, name, _measure(name, number))
        if name in model.not_modelled:
            tell = warn if name == "issue_date" else faults.add  # new business has one too
            tell(f"{place}: {model.not_modelled[name]}. {as_label}")
        elif name == "count" and "weight" in plain(heading):  # it may be the insured's own
            advice = f"If it is the number of policies, add {columns_line({name: heading})} to [cases]"
            warn(f"{place} has no effect. {advice}. {as_label}")
        elif why := units.other_meaning(heading, name):
            faults.add(f"{place} cannot stand for {name} as it is: {why}. {as_label}")
        elif unit or says_more(heading, name):
            meaning = model.declarations[name].meaning if name in model.declarations else "number of policies"
            example = f", as in {units.units_line(name, unit)}" if unit else ", if it has another"
            faults.add(
                f"{place}: did you mean {name}? That is: {meaning}. Only if this column means the same, name "
                f"it under columns in [cases], and give its unit under units{example}. {as_label}"
            )
        else:
            faults.add(f"{place}: did you mean {name}? {as_label}")
            meant.setdefault(name, heading)
    if meant:
        faults.add(
            f"{file.name}: if these columns are those parameters, in the same units, add to [cases]: "
            + columns_line(meant)
        )
