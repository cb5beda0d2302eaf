"""One policy on one path, in plain Python. It checks the compiled engine, and shows its working."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.engine.policy import Policy
from lifegrid.projection.product import Formula, Period, usual_lapse_rate

# The shares of a step's survivors that surrender, and of the rest that go paid-up. It is given the
# cohort, the step, the yearly lapse rate, and what a rule sees.
Behaviour = Callable[[int, Any, float, Sequence[float]], tuple[float, float]]


def hold(cohort: int, step: Any, lapse_rate: float, seen: Sequence[float]) -> tuple[float, float]:
    return 0.0, 0.0


def observed(cohort: int, step: Any, lapse_rate: float, seen: Sequence[float]) -> tuple[float, float]:
    return 1 - (1 - min(max(lapse_rate, 0.0), 1.0)) ** step.length, step.paid_up_rate


@dataclass
class Tracer:
    loaded: LoadedProduct
    policy: Policy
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
        product, first = self.loaded.product, int(self.policy.resumes[cohort])
        steps = [SimpleNamespace(**dict(zip(step.dtype.names, step.item()))) for step in self.policy.steps]
        times = np.cumsum([0, *(round(12 * step.length) for step in steps)]) / 12
        discounts = [1.0, *(step.bond * discount for step, (discount, _, _) in zip(steps, self.path))]
        for k, step in enumerate(steps[first:], first):
            terms = SimpleNamespace(**dict(zip(self.names, self.policy.terms[step.policy_year].tolist())))
            growth, rate = step.growth * self.path[k][1], step.rate * self.path[k][2] - 1
            usual = usual_lapse_rate(terms, rate)
            period = Period(step.length, step.q, 0.0 if cohort else step.premium, growth - 1, rate, usual)

            def call(
                formula: Formula, *arguments: Any, terms: Any = terms, year: int = step.policy_year
            ) -> Any:
                return self._checked(formula, formula(terms, *arguments), year)

            before, state, matures = state, call(product.step, state, period), k + 1 == len(steps)
            lapse_rate = call(product.lapse_rate, state, period) if product.lapse_rate else usual
            seen = (rate, *(call(product.sees, state) if product.sees else state))
            leaving, stopping = (0.0, 0.0) if matures else behaviour(cohort, step, lapse_rate, seen)
            shares = {"start": in_force, "death": in_force * step.dying}
            shares["surrender"] = (in_force - shares["death"]) * leaving
            staying = in_force - shares["death"] - shares["surrender"]
            shares["maturity"] = staying * matures
            going_paid_up = staying * stopping if step.may_stop and not cohort else 0.0
            in_force = staying - shares["maturity"] - going_paid_up
            if going_paid_up:
                changed = call(product.on_paid_up, state) if product.on_paid_up else state
                stopped.append((step.anniversary, changed, going_paid_up))

            at_start = {
                "premiums": 0.0 - shares["start"] * period.premium,
                "expenses": shares["start"] * step.expense,
            }
            at_end = {
                "deaths": shares["death"] * call(product.on_death, state),
                "surrenders": shares["surrender"] * call(product.on_surrender, state) if leaving else 0.0,
                "maturities": shares["maturity"] * call(product.on_maturity, state) if matures else 0.0,
            }
            own = {
                name: shares[when] * call(amount, before if when == "start" else state, period)
                if shares[when]
                else 0.0
                for name, (_, when, amount) in product.present_values.items()
            }
            row = {
                "paid_up_in_year": steps[first].policy_year if cohort else 0,
                "policy_year": step.policy_year + 1,
                "start": times[k],
                "end": times[k + 1],
                "portfolio_return": period.portfolio_return,
                "rate": rate,
                "q": step.q,
            }
            flows = {
                "in_force_start": shares["start"],
                "dying": shares["death"],
                "surrendering": shares["surrender"],
                "going_paid_up": going_paid_up,
                "maturing": shares["maturity"],
                "in_force_end": in_force,
                **at_start,
                **at_end,
                "discount_start": discounts[k],
                "discount_end": discounts[k + 1],
                "present_value": discounts[k] * sum(at_start.values())
                + discounts[k + 1] * sum(at_end.values()),
            }
            taken = {*row, *flows, *own}
            numbers = {name + "_state" * (name in taken): x for name, x in zip(self.start._fields, state)}
            yield (
                row | numbers | flows | {name + "_own" * (name in row | flows): x for name, x in own.items()}
            )

    def _checked(self, formula: Formula, result: Any, year: int) -> Any:
        for number in result if isinstance(result, tuple) else [result]:
            if isinstance(number, complex) or not math.isfinite(number):
                code = formula.__code__
                raise InputError(
                    f"the product's {code.co_name} gave {result} in policy year {year + 1}\n"
                    f"    {self.loaded.place(code.co_filename, 1)}"
                )
        return result
