"""The death rates and curves that a study uses, which its store keeps for those who lack the files."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column, distinct_rows
from lifegrid.inputs.mortality import Basis, OutsideTable
from lifegrid.markets.assumptions import Assumptions
from lifegrid.study import Study
from lifegrid.study.axes import as_label

# Every reader of a store reads these, so together they stay under about 1 MB.
_MOST_RATES = 30_000
_MOST_LIVES = 2000
_MOST_SCALES = 20
_MOST_CURVES = _MOST_BASES = 100
_LONGEST_NAME = 200
_MARKET = ("r", "curve", "curve_shift", "scenarios")


def inputs_used(study: Study) -> dict[str, Any]:
    """The death rates and curves in plain types. A key that ends in `_cut` says there were more."""
    names = SourceNames()
    curves = list(itertools.islice(_curves(study, names), _MOST_CURVES + 1))
    return (_replaced_mortality(study) or _mortality(study, names)) | {
        "curves": curves[:_MOST_CURVES],
        "curves_cut": len(curves) > _MOST_CURVES,
    }


class SourceNames(dict[Any, str]):
    """What each source is called. One that is written out in the study gets a number."""

    def __missing__(self, source: Any) -> str:
        if getattr(source, "file", None):
            name = as_label(source)
            self[source] = name if len(name) <= _LONGEST_NAME else "…" + name[-_LONGEST_NAME:]
        else:
            self[source] = f"inline {1 + sum(type(s) is type(source) for s in self)}"
        return self[source]


class _WrittenBasis(NamedTuple):
    """A table as the study gives it, with any improvement."""

    table: Any
    scale: Any
    improvement_from: int | None
    for_life: bool  # q is then 1 in the last year, however it is scaled

    def name(self, names: SourceNames) -> str:
        scale = (
            f"{100 * self.scale:g}%" if isinstance(self.scale, float) else self.scale and names[self.scale]
        )
        improved = f", improved by {scale} from {self.improvement_from}" if scale else ""
        return names[self.table] + improved + (", for life" if self.for_life else "")


def _lives(study: Study) -> Iterator[tuple[Any, ...]]:
    """Each life's basis, mortality_year, issue_year, age at issue and longest term. Lives may repeat."""
    names = study.model.life_parameters
    for (_, _, written), cells in zip(study.sections(names, as_written=True), study.sweep(names)):
        lives, none = study.model.lives(cells), Column.constant(None, len(cells))
        basis = [written.columns.get(name, none) for name in ("mortality", "improvement", "improvement_from")]
        life = [
            *basis,
            lives["for_life"],
            cells["mortality_year"],
            lives["issue_year"],
            lives["age"].unique(),
        ]
        firsts, groups = distinct_rows(life, len(cells))
        longest = np.zeros(len(firsts), int)
        np.maximum.at(longest, groups, lives["term"].array(int))
        for row in zip(*(column.take(firsts) for column in life), longest.tolist()):
            yield _WrittenBasis(*row[:4]), *row[4:]


def _mortality(study: Study, names: SourceNames) -> dict[str, Any]:
    """The record of the tables and lives in use, cut to the limits above.

    Each life is a table, its years, an age at issue, and q for the longest term that is asked of it.
    """
    terms: dict[tuple[Any, ...], int] = {}
    for *key, term in _lives(study):
        terms[tuple(key)] = max(term, terms.get(tuple(key), 0))

    bases: dict[_WrittenBasis, int] = {}
    lives, room = [], _MOST_RATES
    for (basis, period, cohort, age), term in itertools.islice(terms.items(), _MOST_LIVES):
        if (room := room - term) < 0 or (basis not in bases and len(bases) == _MOST_BASES):
            break
        mortality = Basis(
            study.inputs[basis.table], period, study.inputs.get(basis.scale), basis.improvement_from
        )
        (rates,) = mortality.rates(np.array([age]), np.array([cohort or 0]), term)
        if basis.for_life and not np.isnan(rates[-1]):
            rates[-1] = 1.0
        lives.append([bases.setdefault(basis, len(bases)), period, cohort, age, _nan_as_none(rates)])

    scales: dict[Any, set[float]] = {basis.table: set() for basis in bases}
    for source, scale in study.combinations(["mortality", "mortality_scale"]):
        if source in scales and len(scales[source]) <= _MOST_SCALES:
            scales[source].add(scale)
    tables = [
        {"name": basis.name(names), "scales": sorted(scales[basis.table])[:_MOST_SCALES]}
        | ({"for_life": True} if basis.for_life else {})
        for basis in bases
    ]
    return {
        "tables": tables,
        "lives": lives,
        "lives_cut": len(lives) < len(terms),
        "scales_cut": any(len(own) > _MOST_SCALES for own in scales.values()),
    }


def _nan_as_none(rates: Iterable[float]) -> list[float | None]:
    """The rates with None for NaN, which JSON lacks."""
    return [None if np.isnan(q) else float(q) for q in rates]


def _replaced_mortality(study: Study) -> dict[str, Any] | None:
    """As `_mortality`, for a product that replaces the table's rates: each cell's own, already scaled."""
    if not study.model.provenance:
        return None
    count = min(study.size, _MOST_LIVES, _MOST_RATES // study.longest_term)
    tables, lives, replaced = list[Any](), list[Any](), False
    numbers = np.linspace(0, study.size - 1, count).round().astype(int)
    cells = study.cells(numbers)
    for k, (age, table_rates) in enumerate(
        zip(study.model.lives(cells)["age"], study.model.death_rates(cells))
    ):
        if isinstance(table_rates, OutsideTable):
            continue
        own = study.model.replaced_death_rates(cells.take(slice(k, k + 1)))
        replaced |= own is not None
        index = np.unravel_index(numbers[k], study.shape)
        place = ", ".join(f"{axis.name}={axis.labels[int(at)]}" for axis, at in zip(study.axes, index))
        rates = own or np.minimum(np.array(table_rates) * cells["mortality_scale"][k], 1.0).tolist()
        lives.append([len(tables), None, None, age, _nan_as_none(rates)])
        tables.append({"name": f"the product's q {place}".strip()[:_LONGEST_NAME], "scales": [1.0]})
    record = {"tables": tables, "lives": lives, "lives_cut": count < study.size, "scales_cut": False}
    return record | {"replaced": True} if replaced else None


def _curves(study: Study, names: SourceNames) -> Iterator[dict[str, Any]]:
    """Each different curve, with the settings that give it and the first stress that uses it."""
    declared, discounting = study.model.declarations, study.model.discounting
    keys = discounting.names if discounting else [key for key in _MARKET if key in declared]
    seen = set()
    for stress, _, cells in study.sections(keys, as_written=True):
        for row in cells.distinct(keys)[0]:
            if row in seen:
                continue
            seen.add(row)
            given = {key: value for key, value in zip(keys, row) if value is not None}
            years, discounts = _discounts(study, given)
            if "scenarios" in given:
                given = {"scenarios": given["scenarios"]}
            settings = {k: names[v] if k in ("curve", "scenarios") else v for k, v in given.items()}
            yield {
                "settings": ({"stress": stress} if study.stresses else {}) | settings,
                "years": years.tolist(),
                "discounts": discounts.tolist(),
            }


def _discounts(study: Study, given: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Today's price of 1, paid at the end of each year up to the longest term."""
    years = np.arange(1, study.longest_term + 1)
    if "scenarios" in given:
        scenarios = study.inputs[given["scenarios"]]
        dates = np.asarray(scenarios.years)
        whole = np.flatnonzero(np.isin(dates.round(2), years))
        rows = whole if len(whole) else np.flatnonzero(dates > 0)[:12]  # a file of less than a year
        return dates[rows], np.array([scenarios.deflator[row].mean(dtype=float) for row in rows])
    if discounting := study.model.discounting:
        return years, discounting.bonds(years, *(given[key] for key in discounting.names))
    curve = study.inputs[given["curve"]] if "curve" in given else None
    market = Assumptions(sigma=0, r=given.get("r"), curve=curve, curve_shift=given.get("curve_shift", 0.0))
    return years, np.exp(market.log_bonds(years))
