"""What a study of policies in force may ask for under [outputs], and the variables that it then gets."""

from collections.abc import Sequence

from lifegrid.contract import MONEY, Choice, Layout, Outputs, Variable
from lifegrid.errors import InputError
from lifegrid.projection.cash_flows import Kind, cash_flows
from lifegrid.projection.product import Product
from lifegrid.solvency import RISKS

BEHAVIOURS = ("hold", "observed", "optimal")
RIGHTS = ("surrender", "paid_up")
HEADLINE = ("liability", "time_value", "option_value")
OUTPUTS = {
    "behaviours": Choice(BEHAVIOURS, BEHAVIOURS),
    "rights": Choice(RIGHTS, RIGHTS[:1]),
    "cash_flows": Choice((), False),
    "bounds": Choice((), False),
    "surrender_value": Choice((), False),
}
CHARGES = {
    "charge": "rise in the liability under a shock that begins in that year, where it is positive",
    "charge_pv": "the same, discounted to today from the end of that year",
}


def bounds_possible(scenarios: object, outputs: Outputs) -> None:
    """Refuse `bounds` without the behaviour `optimal`, or with outside scenarios."""
    if outputs["bounds"] and "optimal" not in outputs["behaviours"]:
        raise InputError("bounds are those of optimal's option_value, so behaviours must include optimal")
    if outputs["bounds"] and scenarios is not None:
        raise InputError(
            "bounds need shocks whose means are known, and outside scenarios have none. Remove bounds, or "
            "use lifegrid's own market"
        )


def layout(product: Product, outputs: Outputs, years: int, rates_move: bool) -> Layout:
    """A product's output variables, and the labels of their dimensions.

    `years` are those that the longest policy has left, and `rates_move` says if they do for any cell.
    """
    each, flows = ("behaviour",), cash_flows(product)
    reported = {flow.name: flow.meaning for flow in flows if flow.kind == Kind.REPORTED}
    variables = [
        Variable("liability", "benefits and expenses, less premiums", MONEY, each, True),
        Variable(
            "option_value", "benefits less premiums, less the same if nobody exercises", MONEY, each, True
        ),
        Variable("time_value", "liability, less its value at forward rates (TVOG)", MONEY, each, True),
        Variable("present_value", "present value of each kind of cash flow", MONEY, (*each, "flow"), True),
        *(Variable(name, meaning, MONEY, each, True) for name, meaning in reported.items()),
    ]
    if "surrender_value" not in reported:  # a product may have had its own before lifegrid did
        meaning, stored = "what a surrender would pay today", outputs["surrender_value"]
        variables.append(Variable("surrender_value", meaning, MONEY, totals_only=not stored))
    if outputs["bounds"]:
        variables.append(
            Variable("option_value_upper", "upper bound on optimal's option_value", MONEY, (), True)
        )
    labels: dict[str, Sequence[int] | Sequence[str]] = {
        "behaviour": outputs["behaviours"],
        "flow": tuple(dict.fromkeys(flow.name for flow in flows if flow.kind != Kind.REPORTED)),
    }
    if "capital" in outputs:
        if taken := CHARGES.keys() & reported:
            raise InputError(f"capital needs the name {min(taken)}, so give that present value another")
        labels |= {"risk": RISKS, "capital_year": range(max(years, 1))}
        variables += [
            Variable(name, meaning, MONEY, ("risk", "capital_year"), True, 0.0, totals_only=True)
            for name, meaning in CHARGES.items()
        ]
    if outputs["cash_flows"]:
        by_year = (*each, "flow", "year")
        labels["year"] = range(years + 1)
        variables += [
            Variable("cash_flow", "expected cash flow", MONEY, by_year, True, 0.0),
            Variable("cash_flow_pv", "expected discounted cash flow", MONEY, by_year, True, 0.0),
            Variable(
                "in_force",
                "expected share of policies left",
                "1",
                (*each, "year"),
                True,
                0.0,
                percent=True,
                total_name="expected number of policies left",
            ),
        ]
        if rates_move and "optimal" in outputs["behaviours"]:
            meaning = "one-year rate above which optimal surrenders"
            variables.append(Variable("surrender_trigger", meaning, "1", ("year",), percent=True))
    return Layout(variables, labels)
