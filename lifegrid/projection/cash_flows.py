"""The table of a product's cash flows. The compiler, the engine, the trace and the outputs all read it."""

from enum import IntEnum
from typing import NamedTuple

from lifegrid.projection.product import Formula, Product


class Kind(IntEnum):
    """What a cash flow counts in. They are ordered, so that `kind <= COST` selects benefits and costs."""

    BENEFIT = 0  # the policyholder's: in `liability`, in `option_value`, and in the choices of `optimal`
    COST = 1  # the insurer's own: in `liability` alone
    REPORTED = 2  # part of other flows, so it is only shown, as a variable of its own


class CashFlow(NamedTuple):
    """One row of a product's table of cash flows: one flow at one timing."""

    name: str
    meaning: str
    when: str  # one of TIMINGS
    kind: Kind
    formula_name: str = ""  # none for premiums and expenses, which are the same on every path
    formula: Formula | None = None
    sees_period: bool = False  # whether the formula takes it, after the terms and the policy


COMMON_FLOWS = ("premiums", "deaths", "surrenders", "maturities", "expenses")  # every table's first rows
PREMIUMS, DEATHS, SURRENDERS, MATURITIES, EXPENSES = range(len(COMMON_FLOWS))


def cash_flows(product: Product) -> list[CashFlow]:
    """A product's cash flows, with a row for each timing. Those that count in `liability` come first."""
    own = {Kind.BENEFIT: product.benefits, Kind.COST: product.costs, Kind.REPORTED: product.present_values}
    return [
        CashFlow("premiums", "premiums", "start", Kind.BENEFIT),
        CashFlow("deaths", "paid on death", "death", Kind.BENEFIT, "on_death", product.on_death),
        CashFlow(
            "surrenders", "paid on surrender", "surrender", Kind.BENEFIT, "on_surrender", product.on_surrender
        ),
        CashFlow(
            "maturities", "paid at maturity", "maturity", Kind.BENEFIT, "on_maturity", product.on_maturity
        ),
        CashFlow("expenses", "the insurer's expenses", "start", Kind.COST),
        *(
            CashFlow(name, meaning, when, kind, f"{name} ({when})" if len(pairs) > 2 else name, amount, True)
            for kind, flows in own.items()
            for name, (meaning, *pairs) in flows.items()
            for when, amount in zip(pairs[::2], pairs[1::2])
        ),
    ]


def compiled_formulas(product: Product) -> dict[str, Formula]:
    """The formulas that run on paths, by name."""
    formulas = {name: getattr(product, name) for name in ("step", "on_paid_up", "lapse_rate", "sees")}
    formulas |= {flow.formula_name: flow.formula for flow in cash_flows(product)}
    return {name: formula for name, formula in formulas.items() if formula is not None}
