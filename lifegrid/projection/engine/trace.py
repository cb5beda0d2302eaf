"""One policy on one path, in plain Python. It checks the compiled engine, and shows its working."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from lifegrid.errors import InputError
from lifegrid.markets.paths import Forward
from lifegrid.projection.cash_flows import EXPENSES, PREMIUMS, Kind, cash_flows
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.engine.policy import Policy
from lifegrid.projection.product import Formula, Period, usual_lapse_rate

# The shares of a step's survivors that surrender, and of the rest that go paid-up. It is given the
# cohort, the step, the yearly lapse rate, and the regressors of a rule.
Behaviour = Callable[[int, Any, float, Sequence[float]], tuple[float, float]]


def hold(cohort: int, step: Any, lapse_rate: float, regressors: Sequence[float]) -> tuple[float, float]:
    return 0.0, 0.0


def observed(cohort: int, step: Any, lapse_rate: float, regressors: Sequence[float]) -> tuple[float, float]:
    return 1 - (1 - min(max(lapse_rate, 0.0), 1.0)) ** step.length, step.paid_up_rate


def _renamed(columns: dict[str, float], taken: set[str], suffix: str) -> dict[str, float]:
    return {name + suffix if name in taken else name: number for name, number in columns.items()}


@dataclass
class Tracer:
    loaded: LoadedProduct
    policy: Policy
    forward: Forward
    names: Sequence[str]  # of the policy's terms
    start: Any  # its state
    path: Sequence[tuple[float, float, float]]  # by step, as in markets.paths.DATE

    def rows(self, behaviour: Behaviour) -> Iterator[dict[str, Any]]:
        """A row for each step of the policies that pay, and then of each cohort that goes paid-up."""
        stopped: list[tuple[int, Any, float]] = []
        yield from self._follow(behaviour, 0, self.start, 1.0, stopped)
        for anniversary, state, share in stopped:
            yield from self._follow(behaviour, anniversary, state, share, [])

    def _follow(
        self,
        behaviour: Behaviour,
        cohort: int,
        state: Any,
        in_force: float,
        stopped: list[tuple[int, Any, float]],
    ) -> Iterator[dict[str, Any]]:
        product, first = self.loaded.product, int(self.policy.first_steps[cohort])
        steps = [SimpleNamespace(**dict(zip(step.dtype.names, step.item()))) for step in self.policy.steps]
        times, flows = [0.0, *(step.elapsed / 12 for step in steps)], cash_flows(product)
        discounts = [1.0, *(step.bond * discount for step, (discount, _, _) in zip(steps, self.path))]
        for k, step in enumerate(steps[first:], first):
            terms = SimpleNamespace(**dict(zip(self.names, self.policy.terms[step.policy_year].tolist())))
            growth, rate = step.growth * self.path[k][1], step.rate * self.path[k][2] - 1
            usual = usual_lapse_rate(terms, rate)
            curve = SimpleNamespace(**self.forward._asdict(), elapsed=step.elapsed)
            premium = 0.0 if cohort else step.premium
            period = Period(step.length, step.q, premium, growth - 1, rate, usual, step.month, curve)

            def call(formula: Any, *arguments: Any, terms: Any = terms, year: int = step.policy_year) -> Any:
                return self._checked(formula, formula(terms, *arguments), year)

            before, state, matures = state, call(product.step, state, period), k + 1 == len(steps)
            lapse_rate = call(product.lapse_rate, state, period) if product.lapse_rate else usual
            leaving = stopping = 0.0
            if product.on_surrender and not matures:
                cash = 0.0
                for flow in flows if step.anniversary and behaviour not in (hold, observed) else ():
                    if flow.when == "surrender" and flow.kind == Kind.BENEFIT:
                        cash += call(flow.formula, state, *[period] * flow.sees_period)
                regressors = (rate, cash, *(call(product.sees, state) if product.sees else state))
                leaving, stopping = behaviour(cohort, step, lapse_rate, regressors)
            shares = {"start": in_force, "death": in_force * step.dying}
            shares["end"] = in_force - shares["death"]
            shares["surrender"] = shares["end"] * leaving
            staying = shares["end"] - shares["surrender"]
            shares["maturity"] = staying * matures
            going_paid_up = (
                staying * stopping if step.premiums_left and product.may_go_paid_up and not cohort else 0.0
            )
            in_force = staying - shares["maturity"] - going_paid_up
            if going_paid_up:
                changed = call(product.on_paid_up, state) if product.on_paid_up else state
                stopped.append((step.anniversary, changed, going_paid_up))

            paid, reported, present_value = dict[str, float](), dict[str, float](), 0.0
            for number, flow in sorted(enumerate(flows), key=lambda own: own[1].when != "start"):
                amount = {PREMIUMS: 0.0 - premium, EXPENSES: step.expense}.get(number, 0.0)
                if flow.formula and shares[flow.when]:
                    amount = call(
                        flow.formula, before if flow.when == "start" else state, *[period] * flow.sees_period
                    )
                amounts = reported if flow.kind == Kind.REPORTED else paid
                amounts[flow.name] = amounts.get(flow.name, 0.0) + shares[flow.when] * amount
                if amounts is paid:
                    present_value += discounts[k + (flow.when != "start")] * shares[flow.when] * amount
            row = {
                "paid_up_in_year": steps[first].policy_year if cohort else 0,
                "policy_year": step.policy_year + 1,
                "start": times[k],
                "end": times[k + 1],
                "portfolio_return": period.portfolio_return,
                "rate": rate,
                "q": step.q,
            }
            counts = {
                "in_force_start": shares["start"],
                "dying": shares["death"],
                "surrendering": shares["surrender"],
                "going_paid_up": going_paid_up,
                "maturing": shares["maturity"],
                "in_force_end": in_force,
            }
            worth = {
                "discount_start": discounts[k],
                "discount_end": discounts[k + 1],
                "present_value": present_value,
            }
            paid, reported = (
                _renamed(own, {*row, *counts, *worth, *also}, "_own")
                for own, also in ((paid, ()), (reported, paid))
            )
            numbers = _renamed(
                dict(zip(self.start._fields, state)), {*row, *counts, *paid, *worth, *reported}, "_state"
            )
            yield row | numbers | counts | paid | worth | reported

    def _checked(self, formula: Formula, result: Any, year: int) -> Any:
        for number in result if isinstance(result, tuple) else [result]:
            if isinstance(number, complex) or not math.isfinite(number):
                code = formula.__code__
                raise InputError(
                    f"the product's {code.co_name} gave {result} in policy year {year + 1}\n"
                    f"    {self.loaded.place(code.co_filename, 1)}"
                )
        return result
