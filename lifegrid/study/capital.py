"""Parse and check a study's [capital]."""

from collections.abc import Mapping
from typing import Any

from lifegrid.contract import Model, Outputs
from lifegrid.errors import InputError, listing
from lifegrid.parameters.kinds import SHARE, Word, parse_table
from lifegrid.solvency import RULES, Capital

_KEYS = {"rules": Word(tuple(RULES))} | dict.fromkeys(
    ["cost_of_capital", "taper", "floor", "mass_lapse"], SHARE
)


def parse_capital(table: Mapping[str, Any]) -> Capital:
    """The named rules, with any of their numbers that the table sets otherwise."""
    given = parse_table(table, _KEYS)
    if "rules" not in given:
        raise InputError(f"needs rules, which is one of {listing(RULES)}")
    return Capital(**{**RULES[given["rules"]], **given})


def require_best_estimate(model: Model, outputs: Outputs) -> None:
    """Refuse [capital] unless the study values policies in force under the behaviour `observed`."""
    if "behaviours" not in model.outputs:
        raise InputError(
            f"{model.name} prices a contract on its day of issue. Capital is held for policies in force, as "
            "in endowment, term_assurance or a product of your own"
        )
    if "observed" not in outputs["behaviours"]:
        raise InputError('shocks the best estimate, so outputs.behaviours must include "observed"')
