"""How a product is written: plain functions of single numbers."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lifegrid.markets.bonds import bond_price
from lifegrid.parameters.parameter import Parameter

MOST_STATE = MOST_SEEN = 8
MOST_OWN_FLOWS = 8  # of each of benefits, costs and present values
TIMINGS = ("start", "death", "end", "surrender", "maturity")
Formula = Callable[..., Any]


def is_name(name: object) -> bool:
    return (
        isinstance(name, str)
        and name.isidentifier()
        and name.isascii()
        and not keyword.iskeyword(name)
        and name[0] != "_"
    )


class Period(NamedTuple):
    """What a product's formulas know of one step, on one path."""

    length: float  # in years
    q: float  # the policy year's death rate
    premium: float  # paid at its start
    portfolio_return: float
    rate: float  # for one year from its end, annual-effective
    lapse_rate: float  # yearly, by surrender_rates and surrender_response
    month: int = 0  # at its end, since issue
    curve: Any = None  # what `bond_price` needs

    def bond(self, years: float) -> float:
        """The price at the step's end, on this path, of 1 so many years later."""
        return bond_price(self.curve, self.rate, years)


def usual_lapse_rate(terms: Any, rate: float) -> float:
    """The yearly rate of surrender by `surrender_rates` and `surrender_response`, at this one-year rate."""
    return terms.surrender_rates + terms.surrender_response * max(rate - terms.response_from, 0.0)


@dataclass(frozen=True, kw_only=True)
class Product:
    """A contract, as plain scalar Python. `lifegrid init product` prints a whole one.

    `terms` has the parameters as attributes, and `policy` is a NamedTuple of up to eight numbers.

    Run once for a policy, as ordinary Python:
        derive(terms)                    more terms, as a dict of numbers or of lists by policy year
        start(terms)                     the policy on the valuation date
        premium(terms, month)            what falls due so many months after issue
    Compiled, and run on every path. In these, a schedule in `terms` is that policy year's number:
        step(terms, policy, period)      the policy at the end of a step
        on_death(terms, policy)          what is paid; likewise on_surrender and on_maturity
        on_paid_up(terms, policy)        the policy once its premiums have stopped
        lapse_rate(terms, policy, period)    the yearly rate of surrender under `observed`
        sees(terms, policy)              the numbers that exercise rules see; by default the state

    `benefits` (the policyholder's) and `costs` (the insurer's) are further cash flows, and `present_values`
    are only reported. Each maps a name to (meaning, when, amount(terms, policy, period)), where `when` is
    "start", "death", "end", "surrender" or "maturity". Further pairs of when and amount may follow. With no
    `on_surrender`, policies can neither surrender nor go paid-up. `may_go_paid_up` can bar paid-up alone.
    Each of `checks` names the parameters that it needs as its arguments, and raises InputError.

    With `vectorised`, derive, start and premium run once for many policies, on NumPy arrays that have a row
    for each policy. A number is then one column, a schedule has a column for each policy year, and `month`
    has one for each step. A parameter that was left out is NaN.

    >>> from typing import NamedTuple
    >>> class Policy(NamedTuple):
    ...     account: float
    >>> def step(terms, policy, year):
    ...     return Policy(policy.account * (1 + max(terms.g, year.portfolio_return)))
    >>> def account(terms, policy):
    ...     return policy.account
    >>> ratchet = Product(
    ...     name="ratchet",
    ...     parameters={"g": Parameter("guaranteed yearly rate", 0, 0.1)},
    ...     start=lambda terms: Policy(100.0),
    ...     step=step, on_death=account, on_surrender=account, on_maturity=account,
    ... )
    """

    name: str
    parameters: Mapping[str, Parameter]
    start: Formula
    step: Formula
    on_death: Formula
    on_surrender: Formula | None = None
    on_maturity: Formula
    monthly: bool = False
    premium: Formula | None = None
    on_paid_up: Formula | None = None
    derive: Formula | None = None
    lapse_rate: Formula | None = None
    sees: Formula | None = None
    benefits: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    costs: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    present_values: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    checks: Sequence[Formula] = ()
    may_go_paid_up: bool = True
    vectorised: bool = False
