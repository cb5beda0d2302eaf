"""Control totals: a few figures on each input, by which a user can see that it was read rightly."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lifegrid.errors import counted
from lifegrid.inputs.curves import Curve
from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.store.inputs_used import SourceNames
from lifegrid.study import Study

_YEARS = (1, 10, 30)
_MOST_MARKETS = 100
_LEAST_BOUND_OF_MONEY = 10_000  # a parameter with a lower limit than this is a rate, a count or a year
# A product's parameters have no units, so only those that are named as money are judged.
_MONEY = re.compile(
    r"premium|assured|insured|benefit|account|guarantee|amount|face|fund|deposit|capital|cover|pension|annuity"
)
_NOT_MONEY = re.compile(r"rat(e|io)|share|charge|fee|factor|multip|term|year|age\b|period|unit|return|growth")
_SMALL_AMOUNT, _LARGEST_AMOUNT, _MOST_POLICIES = 10, 1e13, 1e9
_LARGEST_OVER_MEDIAN, _WIDEST_SPREAD = 10_000, 300
_COVER_OVER_PREMIUM = (0.5, 10_000)
_CHECK = "Compare the control totals with the file, and check decimal and units under [cases]"


class ControlTotal(NamedTuple):
    """A few labelled figures on one aspect of one input, such as the sum and range of a column."""

    source: str  # the input's name
    subject: str  # such as a column's name
    figures: dict[str, float]  # by label
    are_rates: bool = False

    @property
    def name(self) -> str:
        return f"{self.source}, {self.subject}"

    @property
    def text(self) -> str:
        form = "{:z.3%}" if self.are_rates else "{:z,.2f}"
        return "; ".join(
            f"{label} {form.format(value).removesuffix('.00')}" for label, value in self.figures.items()
        )


class ControlTotals(NamedTuple):
    """A study's control totals, with any warnings that its book looks misread."""

    totals: list[ControlTotal]
    doubts: list[str]  # on the book. Curves and scenarios give theirs as they are read

    def to_json(self) -> str:
        return json.dumps({"totals": [total._asdict() for total in self.totals], "doubts": self.doubts})

    def lines(self, most: int = 20) -> list[str]:
        lines = [f"{total.name}: {total.text}" for total in self.totals[:most]]
        if len(self.totals) > most:
            lines.append(f"and {len(self.totals) - most:,} more, which the report and the workbook give")
        return lines


def stored_in(attrs: Mapping[str, Any]) -> ControlTotals | None:
    """The control totals in a store's attributes. None if it is too old to have them."""
    if "control_totals" not in attrs:
        return None
    kept = json.loads(attrs["control_totals"])
    return ControlTotals([ControlTotal(**total) for total in kept["totals"]], kept["doubts"])


def control_totals(study: Study) -> ControlTotals:
    """The control totals of a study's inputs as they were read, before any stress or shift."""
    totals, doubts = _book_totals(study)
    names = SourceNames()
    markets = [item for item in study.inputs.items() if isinstance(item[1], Curve | ScenarioSet)]
    for source, market in markets[:_MOST_MARKETS]:
        totals += (
            _curve_totals(names[source], market)
            if isinstance(market, Curve)
            else _scenario_totals(names[source], market)
        )
    return ControlTotals(totals, doubts)


def _curve_totals(name: str, curve: Curve) -> list[ControlTotal]:
    spots = np.expm1(-curve.log_discounts_at(np.array(_YEARS)) / _YEARS)
    labels = (
        f"at {counted(years, 'year')}" + (" (extrapolated)" if years > curve.maturities[-1] else "")
        for years in _YEARS
    )
    return [ControlTotal(name, "spot rate", dict(zip(labels, spots.tolist())), True)]


def _scenario_totals(name: str, scenarios: ScenarioSet) -> list[ControlTotal]:
    horizon = float(scenarios.years[-1])
    size = {"scenarios": scenarios.count, "dates": len(scenarios.years), "horizon in years": horizon}
    rates = {
        f"at {years:.4g} year{'' if years == 1 else 's'}": scenarios.spot_rate(years)
        for years in sorted({min(years, horizon) for years in _YEARS})
    }
    return [ControlTotal(name, "size", size), ControlTotal(name, "implied spot rate", rates, True)]


def _book_totals(study: Study) -> ControlTotals:
    if (cases := study.cases) is None or (origin := cases.origin) is None:
        return ControlTotals([], [])
    name, counts = str(origin.file), cases.notes.get("count")
    weights = None if counts is None or isinstance(counts[0], str) else np.array(counts, float)
    policies = len(cases) if weights is None else float(weights.sum())
    size: dict[str, float] = {"rows": origin.rows_in_file}
    size |= {f"rows set aside as {reason}": rows for reason, rows in origin.set_aside.items() if rows}
    totals = [ControlTotal(name, "size", size | {"cases": len(cases), "policies": policies})]
    doubts = [] if 0 < policies <= _MOST_POLICIES else [f"count adds up to {policies:,.0f} policies"]

    columns = dict(_money_columns(study))
    for column, amounts in columns.items():
        figures = {"sum": amounts.sum(), "least": amounts.min(), "greatest": amounts.max()}
        if weights is not None:
            figures["sum weighted by count"] = (amounts * weights).sum()
        totals.append(ControlTotal(name, column, {label: float(value) for label, value in figures.items()}))
        if _MONEY.search(column.lower()) and not _NOT_MONEY.search(column.lower()):
            doubts += _doubts_on_column(column, amounts)
    doubts += _doubts_on_cover(columns)
    return ControlTotals(
        totals, [f"{name}: {doubt}, which is unlike a real book. {_CHECK}" for doubt in doubts]
    )


def _money_columns(study: Study) -> Iterator[tuple[str, np.ndarray]]:
    """The columns of the cases that set a number with no upper limit, or a very high one."""
    assert study.cases is not None
    for name, values in study.cases.settings.items():
        kind = study.model.declarations[name].kind
        number = kind.schedule.item if kind.schedule else kind
        if getattr(number, "high", 0) >= _LEAST_BOUND_OF_MONEY and not getattr(number, "words", ()):
            yield name, np.array(values, float)


def _doubts_on_column(name: str, amounts: np.ndarray) -> Iterator[str]:
    """Signs of a wrong decimal mark or scale. Amounts of exactly 1 are taken to be per unit."""
    sizes = np.sort(np.abs(amounts[(amounts != 0) & (amounts != 1)]))
    if not len(sizes):
        return
    low, median, high = sizes[len(sizes) // 10], sizes[(len(sizes) - 1) // 2], sizes[-1 - len(sizes) // 10]
    if sizes[-1] < _SMALL_AMOUNT:
        yield f"{name} is never above {sizes[-1]:g}"
    elif sizes[-1] > min(_LARGEST_AMOUNT, _LARGEST_OVER_MEDIAN * median):
        yield f"{name} reaches {sizes[-1]:,.0f}, and its median is {median:,.2f}"
    elif low < _SMALL_AMOUNT and high > _WIDEST_SPREAD * low:
        yield f"a tenth or more of {name} is at most {low:g}, and as much is at least {high:,.0f}"


def _doubts_on_cover(columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Yield a doubt if one of sum_assured and premium seems to be in thousands, and the other not."""
    if not columns.keys() >= {"sum_assured", "premium"}:
        return
    both = (columns["sum_assured"] > 0) & (columns["premium"] > 0)
    if both.any():
        ratio = np.median(columns["sum_assured"][both] / columns["premium"][both])
        if not _COVER_OVER_PREMIUM[0] <= ratio <= _COVER_OVER_PREMIUM[1]:
            yield f"sum_assured is typically {ratio:,.6g} times premium"
