"""Run a product's formulas both as machine code and as plain Python, and refuse it where they differ.

At each step both are given the same inputs, so rounding never builds up between them.
"""

import ctypes
import math
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lifegrid.errors import InputError
from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.cash_flows import cash_flows, compiled_formulas
from lifegrid.projection.compiler.callback import (
    FIRST_SEEN,
    LANE_DATA,
    MAKE_PAID_UP,
    MATURE,
    MOVE,
    SEE,
    CompiledProduct,
)
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.engine.policy import Policy
from lifegrid.projection.engine.running import set_curve
from lifegrid.projection.product import Period, usual_lapse_rate

_TOLERANCE = 1e-9  # of the largest number that a formula is given or gives
_ROUNDING = 1e-12


class Usage(NamedTuple):
    """Which formulas a study needs. One that it never uses may fail."""

    surrender: bool
    paid_up: bool
    sees: bool


class _Call(NamedTuple):
    """One call of a formula on one path, and what its machine code gave."""

    name: str
    policy_year: int
    state: list[float]
    period: Period | None
    compiled: list[float]
    faulted: bool  # whether any formula has failed on this path


class CrossCheck:
    """Compares one policy's compiled formulas with the same formulas run as plain Python."""

    def __init__(
        self,
        plain: LoadedProduct,
        compiled: CompiledProduct,
        policy: Policy,
        forward: Forward,
        terms: Mapping[str, Any],
        state: type,
    ) -> None:
        """`terms` are those that compiled formulas get, in order, as `start` saw them."""
        self.plain, self.compiled, self.policy, self.terms, self.state = plain, compiled, policy, terms, state
        self.forward, self.formulas = forward, compiled_formulas(plain.product)

    def on_paths(self, paths: Paths, places: Sequence[int], usage: Usage, may_fail: bool) -> None:
        """Compare the formulas on up to a tile of paths, at `places`. Raises InputError if they differ.

        With `may_fail`, a failure that the machine code reports is no fault, since a run would report it too.
        """
        tiles, lanes = np.divmod(np.resize(places, TILE), TILE)
        dates = paths.dates[:, : len(self.policy.steps)]
        market = {name: dates[name][tiles, :, lanes].T for name in ("growth", "rate")}
        start, suspect = np.repeat(self.policy.state[:, None], TILE, axis=1), None
        for call in self._calls(market, len(places), usage, start, 0):
            if may_fail and (call.faulted or not math.isfinite(sum(call.compiled))):
                return
            if call.name in self.formulas:
                self._compare(call)
            if call.faulted and suspect is None:
                suspect = call
        if suspect is not None:
            self._refuse(suspect, "fails when it is compiled, though not as plain Python")

    def _calls(
        self, market: Mapping[str, np.ndarray], count: int, usage: Usage, state: np.ndarray, first: int
    ) -> Iterator[_Call]:
        """Run the machine code from step `first`, and yield each call. After 0, the policy is paid-up."""
        policy, lanes, size = self.policy, scratch(1, LANE_DATA), len(state)
        data, flows = lanes[0], cash_flows(self.plain.product)
        set_curve(lanes, self.forward)
        stops = np.flatnonzero(policy.steps["premiums_left"]).tolist()
        data["state"][:size], data["width"] = state, TILE

        def run(action: int) -> np.ndarray:
            numbers = policy.terms[year].ctypes.data_as(ctypes.POINTER(ctypes.c_double))
            self.compiled.callback.ctypes(action, numbers, lanes.ctypes.data)
            return np.array(data["state"][:size])

        def calls(name: str, given: np.ndarray, rows: np.ndarray, with_period: bool = False) -> list[_Call]:
            inputs, results = given[:, :count].T.tolist(), rows.reshape(-1, TILE)[:, :count].T.tolist()
            faults = np.isnan(data["faults"][:count]).tolist()
            own = periods if with_period else [None] * count
            return [_Call(name, year, *parts) for parts in zip(inputs, own, results, faults)]

        for k, step in enumerate(policy.steps[first:], first):
            year, matures = int(step["policy_year"]), k + 1 == len(policy.steps)
            data["length"], data["q"], data["premium"] = (
                step["length"],
                step["q"],
                0 if first else step["premium"],
            )
            data["month"], data["elapsed"] = step["month"], step["elapsed"]
            data["portfolio_return"] = step["growth"] * market["growth"][k] - 1
            data["rate"] = step["rate"] * market["rate"][k] - 1
            periods = self._periods(data, year, count)
            before, state = state, run(MOVE)
            due = {"start": True, "death": True, "end": True, "surrender": usage.surrender and not matures}
            yield from calls("step", before, state, True)
            yield from calls("lapse_rate", state, data["lapse_rate"], True)
            if matures:
                run(MATURE)
            for amounts, flow in zip(data["amounts"], flows):
                if flow.formula and due.get(flow.when, matures):
                    given = before if flow.when == "start" else state
                    yield from calls(flow.formula_name, given, amounts, flow.sees_period)
            if usage.sees and step["anniversary"]:
                run(SEE)
                yield from calls(
                    "sees", state, data["regressors"][FIRST_SEEN : policy.formulas[0].regressors]
                )
            if usage.paid_up and step["premiums_left"] and not first:
                yield from calls("on_paid_up", state, paid_up := run(MAKE_PAID_UP))
                if k in (stops[0], stops[-1]):
                    yield from self._calls(market, count, usage, paid_up, k + 1)
                data["state"][:size] = state

    def _periods(self, data: Any, year: int, count: int) -> list[Period]:
        terms = SimpleNamespace(**dict(zip(self.terms, self.policy.terms[year].tolist())))
        length, q, premium = (float(data[name]) for name in ("length", "q", "premium"))
        curve = SimpleNamespace(**self.forward._asdict(), elapsed=int(data["elapsed"]))
        return [
            Period(
                length,
                q,
                premium,
                portfolio_return,
                rate,
                usual_lapse_rate(terms, rate),
                int(data["month"]),
                curve,
            )
            for portfolio_return, rate in zip(
                data["portfolio_return"][:count].tolist(), data["rate"].tolist()
            )
        ]

    def _evaluate(self, formula: Any, call: _Call, factor: float = 1.0, as_given: bool = False) -> Any:
        """Repeat a call in Python, with every input that is not a whole number multiplied by `factor`.

        `as_given` keeps a switch as True or False, and a parameter that was left out as None.
        """

        def moved(numbers: Any) -> list[Any]:
            return [x * factor if isinstance(x, float) and not x.is_integer() else x for x in numbers]

        terms: dict[str, Any] = dict(zip(self.terms, moved(self.policy.terms[call.policy_year].tolist())))
        if as_given:
            terms |= {name: x for name, x in self.terms.items() if x is None or isinstance(x, bool)}
        period = [Period(*moved(call.period))] if call.period else []
        return formula(SimpleNamespace(**terms), self.state(*moved(call.state)), *period)

    def _compare(self, call: _Call) -> None:
        formula = self.formulas[call.name]
        with self.plain.explaining_errors(), np.errstate(all="ignore"):
            try:
                result = self._evaluate(formula, call, as_given=True)
            except TypeError:  # arithmetic on a parameter that was left out, which is NaN on paths
                result = self._evaluate(formula, call)
        numbers = list(result) if isinstance(result, tuple | list | np.ndarray) else [result]
        if any(
            not isinstance(x, int | float | np.bool_ | np.number) or not math.isfinite(x) for x in numbers
        ):
            self._refuse(call, f"gave {result}")
        fields = self.state._fields  # type: ignore[attr-defined]
        if call.name in ("step", "on_paid_up") and getattr(result, "_fields", fields) != fields:
            self._refuse(call, f"must return the same kind of NamedTuple as start, and gave {result}")
        if not (_agree(numbers, call) or self._differs_by_rounding(formula, call)):
            shown = ", ".join(f"{x:.10g}" for x in call.compiled)
            self._refuse(call, f"gives {result} as plain Python, but {shown} when it is compiled")

    def _differs_by_rounding(self, formula: Any, call: _Call) -> bool:
        """Whether a tiny change of inputs gives the compiled result, as at a jump of `round`."""
        try:
            results = [self._evaluate(formula, call, 1 + sign * _ROUNDING, as_given=True) for sign in (-1, 1)]
        except Exception:
            return False
        return any(_agree(np.ravel(result).tolist(), call) for result in results)

    def _refuse(self, call: _Call, fault: str) -> NoReturn:
        """Raise InputError, with the line where a whole number overflows, or else the formula's first."""
        formula = self.formulas.get(call.name, self.formulas["step"])
        lines = [self.plain.place(formula.__code__.co_filename, 1)]
        try:
            self._evaluate(compiled_formulas(self.compiled.loaded.product).get(call.name), call)
        except OverflowError as error:
            lines = [self.compiled.loaded.place_of(error), f"There, {error}"]
        except Exception:
            pass
        if "compiled" in fault and None in self.terms.values() and len(lines) == 1:
            lines.append("On paths a parameter that was left out is NaN, and not None: use math.isnan")
        heading = f"the product's {call.name} {fault}, in policy year {call.policy_year + 1}"
        raise InputError("\n    ".join([heading, *filter(None, lines)]))


def _agree(numbers: Sequence[float], call: _Call) -> bool:
    largest = max(map(abs, [*numbers, *call.state]))
    return len(numbers) == len(call.compiled) and all(
        abs(plain - compiled) <= _TOLERANCE * max(abs(plain), 1e-3 * largest)
        for plain, compiled in zip(numbers, call.compiled)
    )
