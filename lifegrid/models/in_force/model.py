"""A product as a model."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.curves import Curve
from lifegrid.models.in_force import declaration
from lifegrid.models.in_force.ageing import age_at_issue, months_in_force
from lifegrid.models.in_force.declaration import AGEING, DURATION, LIFE, Extent
from lifegrid.models.interface import Cell, Combinations, Cost, Model, Outputs, Steps, Values
from lifegrid.models.kinds import Declared
from lifegrid.projection.product import Product

METHOD = 1  # of the engine, and of the products that ship with it


@dataclass(frozen=True)
class ProductModel(Model):
    """A cell's parameters are a namespace, which also has `age`, `term`, and `months` since issue."""

    product: Product = field(kw_only=True)

    @cached_property
    def own(self) -> dict[str, Declared]:
        return declaration.own_parameters(self.product)

    @cached_property
    def declarations(self) -> dict[str, Declared]:
        return LIFE | AGEING | self.own

    def life(  # type: ignore[override]
        self,
        age: int | None,
        birth_date: date | None,
        duration: float | None,
        duration_months: float | None,
        issue_date: date | None,
        valuation_date: date | None,
        round_duration: bool,
    ) -> tuple[int, int]:
        months = months_in_force(duration, duration_months, issue_date, valuation_date, round_duration)
        return age_at_issue(age, birth_date, issue_date), months // 12

    def cell_parameters(self, values: dict[str, Any], settings: Mapping[str, Any]) -> Any:
        age = age_at_issue(settings["age"], settings["birth_date"], settings["issue_date"])
        months = months_in_force(*map(settings.get, DURATION))  # type: ignore[arg-type]
        return SimpleNamespace(**values, age=age, term=settings["term"], months=months)

    def identity(self, parameters: Any) -> str:
        """Defaults are left out, so that a new parameter changes no key."""
        defaults = self._defaults
        given = {name: value for name, value in vars(parameters).items() if value != defaults.get(name)}
        if isinstance(curve := given.get("curve"), Curve):
            given["curve"] = _digest_of(curve)
        return repr(sorted(given.items()))

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        return {name: declared.default for name, declared in self.own.items()}

    def affinity(self, parameters: Any) -> Any:
        """By market and calendar, and then the longest first, whose paths serve for the rest."""
        offset = 0 if self.product.monthly else parameters.months % 12
        return (
            parameters.sigma or 0.0,
            parameters.rate_sigma,
            offset,
            parameters.months - 12 * parameters.term,
        )

    def extent(self, combinations: Combinations, outputs: Outputs) -> Extent:
        if not outputs["cash_flows"]:
            return Extent(0, False)
        left = max(12 * term - months_in_force(*given) for term, *given in combinations(["term", *DURATION]))
        return Extent(
            max(-(-left // 12), 0), any(rate_sigma > 0 for (rate_sigma,) in combinations(["rate_sigma"]))
        )

    @cached_property
    def steps(self) -> Steps:
        from lifegrid.models.in_force.steps import ProductSteps

        return ProductSteps(self)


@lru_cache(maxsize=256)
def _digest_of(curve: Curve) -> str:
    return hashlib.sha256(repr((curve.maturities, curve.spots)).encode()).hexdigest()


def model_of(product: Product) -> ProductModel:
    in_force = [_needed_in_force(name, p.meaning) for name, p in product.parameters.items() if p.in_force]
    return ProductModel(
        name=product.name,
        method=METHOD,
        parameters=SimpleNamespace,
        layout=partial(declaration.layout, product),
        cost=partial(_cost, product),
        headline=declaration.HEADLINE,
        checks=(*declaration.CHECKS, *in_force, *product.checks),
        outputs=declaration.OUTPUTS,
        largest_stderr=_largest_stderr,
        default_paths=4096,
        product=product,
    )


def _needed_in_force(name: str, meaning: str) -> Callable[..., None]:
    def check(value: float | None, *duration: Any) -> None:
        try:
            missing = value is None and months_in_force(*duration) > 0
        except InputError:  # a wrong duration has a fault of its own
            return
        if missing:
            raise InputError(f"{name} is missing: {meaning}. It is required once the duration is above 0")

    arguments = [inspect.Parameter(needed, inspect.Parameter.POSITIONAL_ONLY) for needed in (name, *DURATION)]
    check.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return check


def _cost(product: Product, parameters: Any, term: int, outputs: Outputs) -> Cost:
    years = max(term - parameters.months // 12, 0)
    steps = 12 * years if product.monthly else years
    optimal = "optimal" in outputs["behaviours"]
    fitted_cohorts = 1 + (optimal and "paid_up" in outputs["rights"]) * years / 2
    cohorts = max(fitted_cohorts, 1 + bool(parameters.paid_up_rates) * years / 2)
    fixed = 2e-4 + optimal * fitted_cohorts * (3e-5 * years + 4e-6 * steps)
    return Cost(fixed, 1e-9 * (3 + 2 * outputs["cash_flows"]) * (steps + 1) * cohorts)


def _largest_stderr(cell: Cell[Any], values: Values) -> float:
    return float(max(np.max(values[f"{name}_stderr"]) for name in ("liability", "option_value")))
