"""A store's record of how to show its results, so that a reader needs neither its model nor its product."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import xarray as xr

from lifegrid.contract import Model
from lifegrid.models import get_model
from lifegrid.parameters.parameter import Parameter

PRESENTATION = "presentation"  # an attribute of the root
_NOT_RATES = ("correlation", "vintage_correlation")  # though a study may write them in percent
_UNITS = {
    name: unit
    for unit, names in {
        "years": "age term duration premium_term max_pause deferment guarantee_years",
        "months": "duration_months",
        "a year": "rate_speed",
        "currency a year": "premium expense income withdrawal",
        "currency": "single_premium sum_assured account_value benefit death_guarantee maturity_guarantee "
        "guarantee_base withdrawals_left",
        "per unit of cover": "price claim_value",
    }.items()
    for name in names.split()
}


class Presentation(NamedTuple):
    headline: list[str]  # the variables that a short table shows
    focus: dict[str, list[str]]  # and at which labels of a dimension, best first
    caveats: dict[str, str]  # what a table must say of a variable
    parameters: dict[str, list[str]]  # each one's meaning and unit
    dims: dict[str, list[str]]  # each variable's inner dimensions, which a slice may have dropped

    def to_json(self) -> str:
        return json.dumps(self._asdict())


def presentation_for(model: Model, dims: Mapping[str, tuple[str, ...]]) -> Presentation:
    return Presentation(
        list(model.headline),
        {dim: list(labels) for dim, labels in model.focus.items()},
        dict(model.caveats),
        {name: _meaning_and_unit(name, parameter) for name, parameter in model.declarations.items()},
        {name: list(own) for name, own in dims.items()},
    )


def _meaning_and_unit(name: str, parameter: Parameter) -> list[str]:
    """A parameter's meaning in a few words, and its unit."""
    kind = getattr(parameter.kind, "fixed", parameter.kind)
    is_rate = getattr(getattr(kind, "item", kind), "rate", False) and name not in _NOT_RATES
    return [re.split(r"[.:] ", parameter.meaning)[0], "%" if is_rate else _UNITS.get(name, "")]


def presentation_of(dataset: xr.Dataset) -> Presentation:
    if PRESENTATION in dataset.attrs:
        return _parsed(dataset.attrs[PRESENTATION])
    return _of_released_store(dataset)


@lru_cache(maxsize=16)
def _parsed(text: str) -> Presentation:
    return Presentation(**json.loads(text))


def _of_released_store(dataset: xr.Dataset) -> Presentation:
    """The presentation of a store of release 4221003, which recorded none.

    A user's product is never run for this, and is shown as an endowment is.
    """
    study = json.loads(dataset.attrs["study"])
    axes = study.get("axes", ())
    dims = {str(name): tuple(str(d) for d in own.dims if d not in axes) for name, own in dataset.items()}
    found = presentation_for(get_model("endowment" if "product" in study else study["model"]), dims)
    for name, given in _own_parameters(study).items():
        fields = {
            key: given[key] for key in ("low", "high", "whole") if isinstance(given.get(key), int | float)
        }
        found.parameters[name] = _meaning_and_unit(name, Parameter(str(given.get("meaning", "")), **fields))
    return found


def _own_parameters(study: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    try:
        product = dict(json.loads(study["product"]["source"])["product"]["with"])
        return {name: dict(given["with"]) for name, given in product["parameters"]["mapping"]}
    except (KeyError, TypeError, ValueError):
        return {}
