"""A product as a model."""

import hashlib
import inspect
import json
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field
from datetime import date
from functools import cached_property, lru_cache, partial
from importlib import resources
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.contract import Cell, Combinations, Cost, Model, Outputs, Values
from lifegrid.errors import InputError, LifegridWarning
from lifegrid.inputs.curves import Curve
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.parameters.life import LONGEST_TERM
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.capture import Source, capture
from lifegrid.projection.compiler.fingerprint import fingerprint, imports_own_modules
from lifegrid.projection.product import Product
from lifegrid.projection.valuation import declaration
from lifegrid.projection.valuation.ageing import age_at_issue, months_in_force, months_left
from lifegrid.projection.valuation.declaration import AGEING, DURATION, LIFE, Extent
from lifegrid.projection.valuation.scenarios import require_dates

if TYPE_CHECKING:
    from lifegrid.projection.valuation.steps import ProductSteps

METHOD = 1  # of the engine, and of the products that ship with it


@dataclass(frozen=True)
class ProductModel(Model):
    """A cell's parameters are a namespace, which also has `age`, `term`, and `months` since issue."""

    product: Product = field(kw_only=True)
    source: Source | None = None  # of a user's product. A built-in one is known by its name and method
    file_text: str | None = None  # if it came from a file

    @property
    def reference(self) -> Hashable:
        return self.source or self.name

    @cached_property
    def provenance(self) -> dict[str, Any]:
        if self.source is None:
            return {}
        record = {"fingerprint": fingerprint(self.source.text), "source": self.source.text}
        return record | ({"file": self.file_text} if self.file_text else {})

    def matches_record(self, record: Mapping[str, Any]) -> bool:
        if self.source is None or "source" not in record:
            return False
        same = fingerprint(record["source"], as_in_4221003=True) == fingerprint(self.source.text, True)
        if same and imports_own_modules(self.source.text):
            warnings.warn(
                "the store does not record what its product imports inside a formula. If that has been "
                "edited since the store was begun, use another store or --overwrite",
                LifegridWarning,
                stacklevel=2,
            )
        return same

    @property
    def template(self) -> str:
        if self.source is None:
            return resources.files("lifegrid.products").joinpath(f"{self.name}.toml").read_text("utf-8")
        lines = [
            f'model = "{self.name}"',
            "",
            "[parameters]",
            "age = 45",
            "term = 20",
            'mortality = "soa:3287"',
        ]
        lines += ['r = "4%"  # continuously compounded', 'sigma = "10%"  # volatility of the portfolio', ""]
        for name, given in self.product.parameters.items():
            example = given.default
            if example is MISSING or example is None:  # any value that is allowed
                example = given.choices[0] if given.choices else _within(given.low, given.high)
            text = json.dumps(round(example) if given.whole else example)
            line = f"{name} = {text}  # {' '.join(given.meaning.split())}"
            lines.append(f"# {line}" if given.default is None else line)
        return "\n".join([*lines, ""])

    def rehearse(self, cells: Iterable[Cell[Any]]) -> None:
        if self.source is not None:
            self.steps.rehearse([cell for cell in cells if months_left(cell.term, cell.parameters.months)])

    def replaced_death_rates(self, cell: Cell[Any]) -> list[float] | None:
        from lifegrid.projection.valuation.setting_up import scaled_rates

        with suppress(InputError, OutsideTable):
            if months_left(cell.term, cell.parameters.months):
                used = self.steps.builder.start(cell).table[:, 0]
                return None if np.array_equal(used, scaled_rates(cell), equal_nan=True) else used.tolist()
        return None

    @cached_property
    def own(self) -> dict[str, Parameter]:
        return declaration.own_parameters(self.product)

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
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
        term: int,
    ) -> tuple[int, int]:
        months = months_in_force(duration, duration_months, issue_date, valuation_date, round_duration, term)
        return age_at_issue(age, birth_date, issue_date), months // 12 if months >= 0 else LONGEST_TERM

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
        left = max(
            months_left(term, months_in_force(*given)) for term, *given in combinations(["term", *DURATION])
        )
        moving = (
            rate_sigma or scenarios for rate_sigma, scenarios in combinations(["rate_sigma", "scenarios"])
        )
        return Extent(-(-left // 12), any(moving))

    @cached_property
    def steps(self) -> "ProductSteps":
        from lifegrid.projection.valuation.steps import PolicyBuilder, ProductSteps

        return ProductSteps(PolicyBuilder(self.source or capture(self.product), self.source is None))


@lru_cache(maxsize=256)
def _digest_of(curve: Curve) -> str:
    return hashlib.sha256(repr((curve.maturities, curve.spots)).encode()).hexdigest()


def _within(low: float, high: float) -> float:
    return round((low + high) / 2, 6) if high - low < 10 else min(max(low, 1), high)


def model_of(product: Product, source: Source | None = None) -> ProductModel:
    in_force = [
        _needed_in_force(name, p.meaning, bool(product.premium))
        for name, p in product.parameters.items()
        if p.in_force
    ]
    return ProductModel(
        name=product.name,
        method=METHOD,
        parameters=SimpleNamespace,
        layout=partial(declaration.layout, product),
        cost=partial(_cost, product),
        headline=declaration.HEADLINE,
        checks=(*declaration.CHECKS, *in_force, _dates_on_file(product.monthly), *product.checks),
        outputs=declaration.OUTPUTS,
        largest_stderr=_largest_stderr,
        default_paths=4096,
        product=product,
        source=source,
    )


def _check_on(name: str, check: Callable[..., None]) -> Callable[..., None]:
    """A check that is given this parameter, the term and the months in force."""

    def with_months(value: Any, *duration: Any) -> None:
        try:
            months = months_in_force(*duration)
        except InputError:  # a wrong duration has a fault of its own
            return
        check(value, duration[-1], months)

    arguments = [inspect.Parameter(own, inspect.Parameter.POSITIONAL_ONLY) for own in (name, *DURATION)]
    with_months.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return with_months


def _needed_in_force(name: str, meaning: str, has_premiums: bool) -> Callable[..., None]:
    def check(value: float | None, term: int, months: int) -> None:
        if value is None and months > 0:
            raise InputError(f"{name} is missing: {meaning}. It is required once the duration is above 0")
        if value and not months and has_premiums:
            warnings.warn(
                f"a policy has a duration of 0 and {name} above 0. It is valued before its first premium, so "
                f"{name} must leave that premium out. If it is older, give its duration",
                LifegridWarning,
                stacklevel=2,
            )

    return _check_on(name, check)


def _dates_on_file(monthly: bool) -> Callable[..., None]:
    def check(scenarios: ScenarioSet | None, term: int, months: int) -> None:
        if scenarios is not None:
            require_dates(scenarios, monthly, months_left(term, months))

    return _check_on("scenarios", check)


def _cost(product: Product, parameters: Any, term: int, outputs: Outputs) -> Cost:
    years = -(-months_left(term, parameters.months) // 12)
    steps = 12 * years if product.monthly else years
    optimal = "optimal" in outputs["behaviours"]
    fitted_cohorts = 1 + (optimal and "paid_up" in outputs["rights"]) * years / 2
    cohorts = max(fitted_cohorts, 1 + bool(parameters.paid_up_rates) * years / 2)
    fixed = 4e-4 + optimal * fitted_cohorts * (4e-5 * years + 4e-6 * steps)
    per_path = 1e-9 * (4 + 3 * outputs["cash_flows"]) * (steps + optimal * years + 1) * cohorts
    if parameters.scenarios is not None:  # they are all valued as the cell is prepared
        return Cost(4e-4 + (fixed / 4096 + per_path) * parameters.scenarios.count)
    return Cost(fixed, per_path)


def _largest_stderr(cell: Cell[Any], values: Values) -> float:
    return float(max(np.max(values[f"{name}_stderr"]) for name in ("liability", "option_value")))
