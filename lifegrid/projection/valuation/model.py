"""A product as a model."""

import hashlib
import json
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, replace
from functools import cached_property, lru_cache
from importlib import resources
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.cell_by_cell import CellByCell
from lifegrid.columns import Column, as_array, distinct_rows
from lifegrid.contract import Cell, Cells, Cost, Layout, Sweep, Values
from lifegrid.errors import InputError, LifegridWarning
from lifegrid.inputs.curves import Curve
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.capture import Source, capture
from lifegrid.projection.compiler.fingerprint import fingerprint, imports_own_modules
from lifegrid.projection.product import Product
from lifegrid.projection.valuation import declaration
from lifegrid.projection.valuation.ageing import age_at_issue, months_in_force, months_left
from lifegrid.projection.valuation.checks import checks_for
from lifegrid.projection.valuation.declaration import AGEING, DURATION, LIFE, MARKET, Extent
from lifegrid.projection.valuation.lives import TERM, Lives

if TYPE_CHECKING:
    from lifegrid.projection.valuation.steps import ProductSteps

METHOD = 1  # of the engine, and of the products that ship with it


@dataclass(frozen=True, kw_only=True)
class ProductModel(CellByCell):
    """A cell's parameters are a namespace, which also has `age`, `term`, and `months` since issue."""

    product: Product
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

    def rehearse(self, cells: Cells) -> None:
        if self.source is not None:
            lives = Lives(cells)
            usable = np.flatnonzero((lives.months_left > 0) & ~lives.outside_table.map(bool).array())
            self.steps.rehearse([self.cell(cells, place) for place in usable.tolist()])

    def replaced_death_rates(self, one: Cells) -> list[float] | None:
        from lifegrid.projection.valuation.setting_up import scaled_rates

        with suppress(InputError, OutsideTable):
            cell = self.cell(one)
            if months_left(cell.term, cell.parameters.months):
                used = self.steps.builder.start(cell).table[:, 0]
                return None if np.array_equal(used, scaled_rates(cell), equal_nan=True) else used.tolist()
        return None

    @cached_property
    def own(self) -> dict[str, Parameter]:
        return declaration.own_parameters(self.product)

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
        return LIFE | declaration.improvement_parameters(self.product) | AGEING | self.own

    def longest_term(self, sweep: Sweep) -> int:
        if any(Lives(cells).for_life.any() for cells in sweep(["term"])):
            return max(int(Lives(cells).term.max()) for cells in sweep(TERM))
        return super().longest_term(sweep)

    @property
    def life_parameters(self) -> tuple[str, ...]:
        return (*TERM, "mortality_year", "issue_year", *declaration.improvement_parameters(self.product))

    def lives(self, cells: Cells) -> dict[str, Column]:
        return Lives(cells).columns()

    def death_rates(self, cells: Cells) -> Column:
        return Lives(cells).rates_or_reasons()

    def identity(self, cells: Cells) -> dict[str, Column]:
        lives = Lives(cells)
        term = _whole_numbers(lives.term)
        firsts, codes = distinct_rows([_whole_numbers(lives.numbers), term], len(cells))
        rates = [
            q[:years].tobytes() for q, years in zip(lives.table_rates(firsts), lives.term[firsts].tolist())
        ]
        return self._own_columns(replace(cells, columns={**cells.columns, "term": term})) | {
            "age": _whole_numbers(lives.age),
            "term": cells["term"],
            "months": Column.from_array(lives.months),
            "q": Column(as_array(rates), codes),
        }

    def cell_parameters(self, own: dict[str, Any], settings: Mapping[str, Any]) -> Any:
        age = age_at_issue(settings["age"], settings["birth_date"], settings["issue_date"])
        months = months_in_force(*map(settings.get, DURATION))  # type: ignore[arg-type]
        return SimpleNamespace(**own, age=age, term=settings["term"], months=months)

    def released_identity(self, parameters: Any) -> str:
        defaults = self._defaults
        given = {name: value for name, value in vars(parameters).items() if value != defaults.get(name)}
        if isinstance(curve := given.get("curve"), Curve):
            given["curve"] = _digest_of(curve)
        return repr(sorted(given.items()))

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        return {name: declared.default for name, declared in self.own.items()}

    def order(self, cells: Cells) -> np.ndarray:
        """By market and calendar, and then the longest first, whose paths serve for the rest."""
        lives = Lives(cells)
        _, markets = distinct_rows(map(cells.__getitem__, (*MARKET, "scenarios")), len(cells))
        offsets = 0 if self.product.monthly else lives.months % 12
        keys = (markets.astype(int) * 12 + offsets) * 2048 + 2047 - lives.months_left
        return np.argsort(
            keys.astype(np.min_scalar_type(keys.max())), kind="stable"
        )  # small types sort by radix

    def cost(self, cells: Cells) -> Cost:
        outputs, years = cells.outputs, -(-Lives(cells).months_left // 12)
        steps = 12 * years if self.product.monthly else years
        optimal = "optimal" in outputs["behaviours"]
        fitted_cohorts = 1 + (optimal and "paid_up" in outputs["rights"]) * years / 2
        cohorts = np.maximum(fitted_cohorts, 1 + cells["paid_up_rates"].map(bool).array() * years / 2)
        fixed = 4e-4 + optimal * fitted_cohorts * (4e-5 * years + 4e-6 * steps)
        per_path = 1e-9 * (4 + 3 * outputs["cash_flows"]) * (steps + optimal * years + 1) * cohorts
        scenarios = cells["scenarios"].map(lambda own: 0 if own is None else own.count).array()
        on_file = 4e-4 + (fixed / 4096 + per_path) * scenarios  # they are all valued as the cell is prepared
        return Cost(np.where(scenarios, on_file, fixed), np.where(scenarios, 0.0, per_path))

    def layout(self, first: Cells, sweep: Sweep) -> Layout:
        extent = Extent(0, False)
        if first.outputs["cash_flows"]:
            left = max(int(Lives(cells).months_left.max()) for cells in sweep(TERM))
            moving = (
                cells[name].where(bool) for name in ("rate_sigma", "scenarios") for cells in sweep([name])
            )
            extent = Extent(-(-left // 12), any(map(len, moving)))
        return declaration.layout(self.product, None, extent, first.outputs)

    @cached_property
    def steps(self) -> "ProductSteps":
        from lifegrid.projection.valuation.steps import PolicyBuilder, ProductSteps

        return ProductSteps(PolicyBuilder(self.source or capture(self.product), self.source is None))


def _whole_numbers(numbers: np.ndarray) -> Column:
    """Of a few small numbers, none below 0."""
    return Column(np.arange(numbers.max(initial=0) + 1), numbers)


@lru_cache(maxsize=256)
def _digest_of(curve: Curve) -> str:
    return hashlib.sha256(repr((curve.maturities, curve.spots)).encode()).hexdigest()


def _within(low: float, high: float) -> float:
    return round((low + high) / 2, 6) if high - low < 10 else min(max(low, 1), high)


def model_of(product: Product, source: Source | None = None) -> ProductModel:
    return ProductModel(
        name=product.name,
        method=METHOD,
        headline=declaration.HEADLINE,
        checks=checks_for(product),
        outputs=declaration.OUTPUTS,
        largest_stderr=_largest_stderr,
        default_paths=4096,
        product=product,
        source=source,
    )


def _largest_stderr(cell: Cell[Any], values: Values) -> float:
    return float(max(np.max(values[f"{name}_stderr"]) for name in ("liability", "option_value")))
