"""The kinds of parameter that can name a file."""

import os
from collections.abc import Mapping
from typing import Any

from lifegrid.errors import InputError
from lifegrid.inputs import mortality
from lifegrid.inputs.curves import Curve, CurveFile, curve_through, read_curve
from lifegrid.inputs.locations import checked
from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.inputs.units import unit_named
from lifegrid.models.kinds import RATE, Kind, ListOf, Number, Text, is_list, parse_table

AGE = Number(0, OLDEST, whole=True)


class Location(Text):
    def parse(self, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise InputError("must be a file's path")
        text = super().parse(os.fspath(value))
        checked(text)
        return text


class Unit(Kind):
    def parse(self, value: Any) -> str:
        return unit_named(value)


FILE_KEYS = {"file": Location(), "sheet": Text(), "column": Text(), "unit": Unit()}


class MortalityTable(Kind):
    forms = '"soa:ID", a path, { file, sheet, column, unit } or { first_age, q = [...] }'

    def parse(self, value: Any) -> mortality.Source:
        if isinstance(value, str | os.PathLike):
            return mortality.Source(Location().parse(value))
        if not isinstance(value, Mapping):
            raise InputError(f"must be {self.forms}")
        if "q" in value or "first_age" in value:
            keys = {"first_age": AGE, "q": ListOf(Number(0, 1))}
            return mortality.Source(**parse_table(value, keys, required=("first_age", "q")))
        return mortality.Source(**parse_table(value, FILE_KEYS, required=("file",)))

    def load(self, value: mortality.Source, folder: str) -> mortality.Table:
        return mortality.load(value, folder)


class YieldCurve(Kind):
    def parse(self, value: Any) -> Curve | CurveFile:
        if isinstance(value, str | os.PathLike):
            return CurveFile(Location().parse(value))
        if isinstance(value, Mapping):
            return CurveFile(**parse_table(value, FILE_KEYS, required=("file",)))
        if is_list(value) and not any(map(is_list, value)):
            return curve_through(list(enumerate(ListOf(RATE).parse(value), 1)))
        if is_list(value) and all(is_list(point) and len(point) == 2 for point in value):
            maturities, spots = (
                ListOf(kind).parse(part) for kind, part in zip((Number(0), RATE), zip(*value))
            )
            return curve_through(list(zip(maturities, spots)))
        raise InputError(
            "must be a path, { file, sheet, column, unit }, a list of spot rates for years 1, 2, ..., "
            "or a list of [maturity, rate] pairs"
        )

    def load(self, value: Curve | CurveFile, folder: str) -> Curve:
        return read_curve(value, folder) if isinstance(value, CurveFile) else value
