"""The kinds of parameter that can name a file."""

import datetime
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs import mortality
from lifegrid.inputs.curves import Curve, CurveFile, curve_through, read_curve
from lifegrid.inputs.curves.dates import date_named
from lifegrid.inputs.curves.maturities import heads_maturities
from lifegrid.inputs.curves.quotes import QUOTES, TIMES_A_YEAR
from lifegrid.inputs.locations import checked
from lifegrid.inputs.mortality.layout import heads_ages
from lifegrid.inputs.mortality.scale import LARGEST_IMPROVEMENT
from lifegrid.inputs.mortality.select import ROWS
from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.inputs.tables import Entry, is_number
from lifegrid.inputs.tables.frames import Frame, cells_of, is_frame
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.time_units import PER_YEAR
from lifegrid.inputs.tables.units import unit_named
from lifegrid.parameters.kinds import RATE, DecimalMark, Kind, ListOf, Number, Text, is_list, parse_table

AGE = Number(0, OLDEST, whole=True)


class Location(Text):
    """A file's path or URL."""

    def parse(self, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise InputError("must be a file's path")
        text = super().parse(os.fspath(value))
        checked(text)
        return text


class LongTable(Location):
    """A file's path, or a DataFrame."""

    def parse(self, value: Any) -> str:
        return Frame.of(value) if is_frame(value) else super().parse(value)


def with_table_as_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """Move a DataFrame from the key `table` to `file`, so that it is read as a file is."""
    if "table" in given and ("file" in given or not is_frame(given["table"])):
        raise InputError("table takes a pandas DataFrame, in place of file")
    return {"file" if key == "table" else key: value for key, value in given.items()}


class Unit(Kind):
    """The unit of a table's rates, such as percent."""

    def parse(self, value: Any) -> str:
        return unit_named(value)


class Date(Kind):
    """The date of the curve to read from a file, or "latest"."""

    def parse(self, value: Any) -> str:
        return date_named(value)


@dataclass(frozen=True)
class Phrase(Kind):
    """One of `names`, or of their aliases in `also`, however its words are joined.

    No near name is suggested for a wrong one, as it may mean something else.
    """

    names: tuple[str, ...]
    also: Mapping[str, str] = field(default_factory=dict)

    def parse(self, value: Any) -> str:
        letters = worded(value).replace(" ", "")
        if name := ({name.replace("_", ""): name for name in self.names} | dict(self.also)).get(letters):
            return name
        raise InputError(f"is not known. Allowed: {listing(self.names)}")


class Heading(Text):
    """A column's heading, which may be a date."""

    def parse(self, value: Any) -> str:
        return super().parse(str(value) if isinstance(value, datetime.date) else value)


TIME_UNIT = Phrase(tuple(PER_YEAR), {unit.replace("_", "")[:-1]: unit for unit in PER_YEAR})
FILE_KEYS = {
    "file": Location(),
    "sheet": Text(),
    "column": Heading(),
    "unit": Unit(),
    "decimal": DecimalMark(),
}
_MORTALITY_KEYS = FILE_KEYS | {"rows": Phrase(ROWS, {"issue": "issue_age", "attained": "attained_age"})}
_CURVE_KEYS = FILE_KEYS | {
    "date": Date(),
    "compounding": Phrase(
        tuple(TIMES_A_YEAR), {f"{name}ly": name for name in TIMES_A_YEAR if name[-1] != "y"}
    ),
    "quote": Phrase(QUOTES, {"zero": "spot", "discountfactors": "discount_factor"}),
    "maturity_unit": TIME_UNIT,
    "first_maturity": Number(0, 1, whole=True),
}


def _parse_source(
    value: Mapping[str, Any], keys: Mapping[str, Kind], key: str, heads_key: Callable[[Entry], bool]
) -> dict[str, Any]:
    """Parse the keys of a source that has a `file`, or a pandas `table` whose rows are by `key`."""
    if "table" not in value:
        if is_frame(value.get("file")):
            raise InputError("file must be a path. A Series or a DataFrame goes under the key table")
        return parse_table(value, keys, required=("file",))
    if not is_frame(value["table"]):
        raise InputError("table must be a pandas Series or DataFrame. A path goes under the key file")
    choices = {name: kind for name, kind in keys.items() if name not in ("file", "sheet")}
    chosen = parse_table({name: item for name, item in value.items() if name != "table"}, choices)
    cells = cells_of(value["table"], key, heads_key)
    return {"file": cells.name, "cells": cells, **chosen}


class MortalityTable(Kind):
    forms = '"soa:ID", a path, { file, sheet, column, unit, rows, decimal } or { first_age, q = [...] }'

    def parse(self, value: Any) -> mortality.Source:
        if isinstance(value, str | os.PathLike):
            return mortality.Source(Location().parse(value))
        value = {"table": value} if is_frame(value) else value
        if not isinstance(value, Mapping):
            raise InputError(f"must be {self.forms}")
        if "q" in value or "first_age" in value:
            keys = {"first_age": AGE, "q": ListOf(Number(0, 1))}
            return mortality.Source(**parse_table(value, keys, required=("first_age", "q")))
        return mortality.Source(**_parse_source(value, _MORTALITY_KEYS, "age", heads_ages))

    def load(self, value: mortality.Source, folder: str) -> mortality.Table:
        return mortality.load(value, folder)


class ImprovementScale(Kind):
    """One yearly rate for all ages, or a scale that is given as a mortality table is."""

    rate = Number(-LARGEST_IMPROVEMENT, LARGEST_IMPROVEMENT, rate=True)

    def parse(self, value: Any) -> float | mortality.ScaleSource:
        if isinstance(value, os.PathLike) or (isinstance(value, str) and not is_number(value)):
            return mortality.ScaleSource(Location().parse(value))
        value = {"table": value} if is_frame(value) else value
        if not isinstance(value, Mapping):
            return float(self.rate.parse(value))
        if "q" in value or "first_age" in value:
            keys = {"first_age": AGE, "q": ListOf(self.rate)}
            return mortality.ScaleSource(**parse_table(value, keys, required=("first_age", "q")))
        return mortality.ScaleSource(**_parse_source(value, FILE_KEYS, "age", heads_ages))

    def load(self, value: float | mortality.ScaleSource, folder: str) -> mortality.Scale:
        if isinstance(value, mortality.ScaleSource):
            return mortality.load_scale(value, folder)
        return mortality.Scale(f"{100 * value:g}% a year", np.array([[value]]))


class YieldCurve(Kind):
    def parse(self, value: Any) -> Curve | CurveFile:
        if isinstance(value, str | os.PathLike):
            return CurveFile(Location().parse(value))
        value = {"table": value} if is_frame(value) else value
        if isinstance(value, Mapping):
            return CurveFile(**_parse_source(value, _CURVE_KEYS, "maturity", heads_maturities))
        if is_list(value) and not any(map(is_list, value)):
            return curve_through(list(enumerate(ListOf(RATE).parse(value), 1)))
        if is_list(value) and all(is_list(point) and len(point) == 2 for point in value):
            maturities, spots = (
                ListOf(kind).parse(part) for kind, part in zip((Number(0), RATE), zip(*value))
            )
            return curve_through(list(zip(maturities, spots)))
        raise InputError(
            f"must be a path, {{ {listing(_CURVE_KEYS)} }}, "
            "a list of spot rates for years 1, 2, ..., or a list of [maturity, rate] pairs"
        )

    def load(self, value: Curve | CurveFile, folder: str) -> Curve:
        curve = read_curve(value, folder) if isinstance(value, CurveFile) else value
        for doubt in curve.doubts(getattr(value, "file", "the curve")):
            warn(doubt)
        return curve
