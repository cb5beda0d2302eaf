"""How a variable describes itself in a store's attributes, so that readers need not know its model."""

from collections.abc import Mapping
from typing import Any

from lifegrid.contract import MONEY, Variable

_PERCENT, _TOTAL_NAME = "lifegrid_percent", "lifegrid_total"
# Stores of release 4221003 lack those two attributes. These are its variables that would have had them.
_RELEASED_PERCENT = [
    "alpha",
    "guarantee",
    "value_ratio",
    "exercise_probability",
    "in_force",
    "surrender_trigger",
]
_RELEASED_TOTAL_NAMES = {"in_force": "expected number of policies left"}


def attrs_of(variable: Variable) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": variable.long_name, "units": variable.units}
    if variable.units == "1":
        attrs[_PERCENT] = int(variable.percent)  # netCDF has no true and false
    return attrs | ({_TOTAL_NAME: variable.total_name} if variable.total_name else {})


def stderr_attrs(name: str, attrs: Mapping[str, Any], is_bound: bool = False) -> dict[str, Any]:
    """The attributes of the standard error of a variable that has `attrs`."""
    long_name = f"{'upper bound on the ' if is_bound else ''}standard error of {name}"
    return {key: value for key, value in attrs.items() if key != _TOTAL_NAME} | {"long_name": long_name}


def total_attrs(name: str, attrs: Mapping[str, Any]) -> dict[str, Any] | None:
    """The attributes of a variable's sum over a book, or None if it does not add up."""
    if total_name := attrs.get(_TOTAL_NAME, _RELEASED_TOTAL_NAMES.get(name)):
        return {"long_name": total_name, "units": attrs.get("units", "1"), _PERCENT: 0}
    return dict(attrs) if attrs.get("units") == MONEY and not name.endswith("_stderr") else None


def is_percent(stem: str, attrs: Mapping[str, Any]) -> bool:
    """Whether people read a variable in percent. `stem` is its name, without an ending such as _stderr."""
    return attrs.get("units") == "1" and bool(attrs.get(_PERCENT, stem in _RELEASED_PERCENT))
