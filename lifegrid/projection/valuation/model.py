"""`ProductModel`, which makes any `Product` a `Model` that the pipeline can run."""

import json
import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, replace
from functools import cached_property
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.columns import Column, as_array, distinct_rows
from lifegrid.contract import Cells, Check, Cost, Layout, Model, Sweep, Unfinished, Valued, cut_to_term
from lifegrid.errors import InputError, warn
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.capture import Source, capture
from lifegrid.projection.compiler.fingerprint import fingerprint, imports_own_modules
from lifegrid.projection.compiler.period_use import fields_read
from lifegrid.projection.product import Product
from lifegrid.projection.valuation import declaration, variables
from lifegrid.projection.valuation.checks import checks_for
from lifegrid.projection.valuation.cost import cost_of, order_of
from lifegrid.projection.valuation.declaration import AGEING, LIFE
from lifegrid.projection.valuation.lives import TERM, Lives, small_whole_numbers

if TYPE_CHECKING:
    from lifegrid.projection.valuation.batches import BatchBuilder

METHOD = 2  # of the engine, and of the products that ship with it


@dataclass(frozen=True, kw_only=True)
class ProductModel(Model):
    """The model of one product. Only the methods that value cells import the engine, and with it Numba."""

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
            warn(
                "the store does not record what its product imports inside a formula. If that has been "
                "edited since the store was begun, use another store or --overwrite"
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
                example = given.choices[0] if given.choices else _example_between(given.low, given.high)
            text = json.dumps(round(example) if given.whole else example)
            line = f"{name} = {text}  # {' '.join(given.meaning.split())}"
            lines.append(f"# {line}" if given.default is None else line)
        return "\n".join([*lines, ""])

    def replaced_death_rates(self, one: Cells) -> list[float] | None:
        with suppress(InputError, OutsideTable):
            used = self.builder.one(one, 0).policies.terms[0, :, 0]
            from_table = Lives(one).death_rates(slice(1))[0]
            return None if np.array_equal(used, from_table, equal_nan=True) else used.tolist()
        return None

    @cached_property
    def own(self) -> dict[str, Parameter]:
        return declaration.own_parameters(self.product)

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
        return LIFE | declaration.improvement_parameters(self.product) | AGEING | self.own

    @property
    def only_together(self) -> tuple[str, ...]:
        # A book of release 4221003, which had no such parameters, may have a label of either name.
        return tuple(declaration.improvement_parameters(self.product))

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
        term = small_whole_numbers(lives.term)
        firsts, codes = distinct_rows([small_whole_numbers(lives.numbers), term], len(cells))
        rates = [
            q[:years].tobytes() for q, years in zip(lives.table_rates(firsts), lives.term[firsts].tolist())
        ]
        return cut_to_term(replace(cells, columns={**cells.columns, "term": term}), self.own) | {
            "mortality_scale": cells["mortality_scale"],
            "age": small_whole_numbers(lives.age),
            "term": cells["term"],
            "months": Column.from_array(lives.months),
            "q": Column(as_array(rates), codes),
        }

    @property
    def simulates(self) -> bool:
        return True

    def layout(self, first: Cells, sweep: Sweep) -> Layout:
        left, rates_move = 0, False
        if first.outputs["cash_flows"] or "capital" in first.outputs:
            left = max(int(Lives(cells).months_left.max()) for cells in sweep(TERM))
            moving = (
                cells[name].where(bool) for name in ("rate_sigma", "scenarios") for cells in sweep([name])
            )
            rates_move = any(map(len, moving))
        return variables.layout(self.product, first.outputs, -(-left // 12), rates_move)

    @cached_property
    def _captured(self) -> Source:
        return self.source or capture(self.product)

    def order(self, cells: Cells) -> np.ndarray:
        return order_of(self.product, fields_read(self._captured), cells)

    def cost(self, cells: Cells) -> Cost:
        return cost_of(self.product, fields_read(self._captured), cells)

    @cached_property
    def builder(self) -> "BatchBuilder":
        from lifegrid.projection.valuation.batches import BatchBuilder

        return BatchBuilder(self._captured, trusted=self.source is None)

    def rehearse(self, cells: Cells) -> None:
        if self.source is not None:
            from lifegrid.projection.valuation.rehearsal import rehearse

            rehearse(self.builder, cells)

    def value(self, cells: Cells, seconds: float = math.inf) -> Valued:
        from lifegrid.projection.valuation.valuing import value

        return value(self.builder, cells, self.cost(cells).per_path, seconds)

    def simulate(self, prepared: Any, start: int, stop: int) -> np.ndarray:
        from lifegrid.projection.valuation.valuing import simulate

        return simulate(self.builder, prepared, start, stop)

    def resume(self, one: Cells, state: Unfinished, seconds: float) -> Valued:
        from lifegrid.projection.valuation.valuing import resume

        return resume(self.builder, one, state, seconds)


def _example_between(low: float, high: float) -> float:
    """An example value between two limits, for a template."""
    return round((low + high) / 2, 6) if high - low < 10 else min(max(low, 1), high)


def model_of(product: Product, source: Source | None = None) -> ProductModel:
    return ProductModel(
        name=product.name,
        method=METHOD,
        headline=variables.HEADLINE,
        checks=(
            *checks_for(product, fields_read(source or capture(product))),
            Check.of(variables.bounds_possible),
        ),
        outputs=variables.OUTPUTS,
        default_paths=4096,
        product=product,
        source=source,
    )
