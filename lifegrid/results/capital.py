"""Solvency II's life underwriting capital and risk margin, from the charges that a run added up."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import xarray as xr

from lifegrid.contract import MONEY
from lifegrid.errors import InputError
from lifegrid.results.book_totals import as_cases, book_totals, case_count, cases_left_out
from lifegrid.results.parts import Results, parts_of, results_from
from lifegrid.results.replicates import kept_for_totals
from lifegrid.results.selection import study_of
from lifegrid.results.totals import REPLICATES
from lifegrid.solvency import CORRELATIONS, LAPSE_RISKS, RISKS, Capital
from lifegrid.store.totals import REPLICATE
from lifegrid.study.capital import parse_capital

SCOPE = (
    "This is life underwriting risk alone, and not the whole Solvency Capital Requirement: market, default, "
    "operational, disability and revision risks are left out."
)
MEANINGS = {
    "best_estimate": "the liability under observed",
    "charge": "the rise in the liability under one shock, over the policies whose liability rises",
    "diversification": "the sum of the five charges that are combined, less life_scr",
    "life_scr": "capital for life underwriting risk",
    "risk_margin": "the cost of holding life_scr until the book has run off",
    "technical_provisions": "the best estimate and the risk margin",
}
# A run's sums by risk and year t. The second is the first, discounted from t + 1 on each policy's curve.
_SUMS = ("liability", "charge", "charge_pv")


def has_capital(results: Results) -> bool:
    return all("capital" in study_of(own).get("outputs", ()) for own in parts_of(results).values())


def capital_of(results: Results, by: Sequence[str] = (), rules: str | None = None) -> xr.Dataset:
    """Compute the capital figures of `MEANINGS`, with errors. Each group of `by` is a book of its own.

    `rules` replaces the study's, for the risk margin.
    """
    if not has_capital(results):
        raise InputError('these results have no capital. Run a study that has [capital], with rules = "..."')
    parts = {name: as_cases(dataset) for name, dataset in parts_of(results).items()}
    for dataset in parts.values():
        if "charge" not in kept_for_totals(dataset) or "liability" not in dataset:
            raise InputError(
                "capital needs results as lifegrid.run or lifegrid.open gives them, with liability and the "
                "dimension case"
            )
        if "observed" not in dataset["behaviour"]:
            raise InputError("capital is for the behaviour observed, which this slice leaves out")
    stated = study_of(next(iter(parts.values())))["outputs"]["capital"]
    capital = parse_capital(stated if rules is None else {"rules": rules})

    observed = results_from({name: _only_observed(dataset) for name, dataset in parts.items()})
    totals = book_totals(observed, _SUMS, by)
    figures = _figures(capital, *(totals[name] for name in _SUMS))
    # The jackknife, since capital is not linear in the charges: each replicate is left out in turn.
    count, replicates = totals.sizes[REPLICATE], (totals[name + REPLICATES] for name in _SUMS)
    others = ((own.sum(REPLICATE, skipna=False) - own) / (count - 1) for own in replicates)
    trials = _figures(capital, *others)
    errors = (trials - trials.isel({REPLICATE: 0})).std(REPLICATE, skipna=False) * np.sqrt(count - 1)

    answer = xr.Dataset()
    for name, meaning in MEANINGS.items():
        answer[name] = figures[name].assign_attrs(long_name=meaning, units=MONEY)
        error = errors[name].transpose(*figures[name].dims)
        answer[f"{name}_stderr"] = error.assign_attrs(long_name=f"standard error of {name}", units=MONEY)
    answer["cases_valued"] = totals["cases_valued"]
    answer.attrs = {name: value for name, value in asdict(capital).items() if name != "mass_lapse"}
    answer.attrs["scope"] = SCOPE
    if missing := cases_left_out(observed, totals):
        answer.attrs["incomplete"] = (
            f"Incomplete: these figures leave out cases that have no value, up to {missing:,} of "
            f"{case_count(results):,}. lifegrid status gives the reasons."
        )
    return answer.drop_vars(["behaviour", REPLICATE], errors="ignore").transpose(..., "risk", "year")


def todays_figures(capital: xr.Dataset) -> xr.Dataset:
    """The charges, capital and provisions at the valuation date, as `value` and its error by `figure`."""
    today = capital.isel(year=0, drop=True)

    def stacked(ending: str) -> xr.DataArray:
        charges = today[f"charge{ending}"].rename(risk="figure")
        names = ("diversification", "life_scr", "best_estimate", "risk_margin", "technical_provisions")
        others = (today[name + ending].expand_dims(figure=[name]) for name in names)
        return xr.concat([charges, *others], "figure").transpose(..., "figure")

    return xr.Dataset({"value": stacked(""), "value_stderr": stacked("_stderr")})


def _only_observed(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.sel(behaviour="observed") if "behaviour" in dataset.dims else dataset


def _figures(
    capital: Capital, liability: xr.DataArray, charge: xr.DataArray, charge_pv: xr.DataArray
) -> xr.Dataset:
    """Compute the figures of `MEANINGS` from a book's total liability and charges."""
    charges, discounted = _with_lapse(charge), _with_lapse(charge_pv)
    life_scr = _aggregated(charges)
    weights = (capital.taper ** charges["year"]).clip(min=capital.floor)
    risk_margin = capital.cost_of_capital * (weights * _aggregated(discounted)).sum("year", skipna=False)
    return xr.Dataset(
        {
            "best_estimate": liability,
            "charge": charges,
            "diversification": charges.sel(risk=list(CORRELATIONS)).sum("risk", skipna=False) - life_scr,
            "life_scr": life_scr,
            "risk_margin": risk_margin,
            "technical_provisions": liability + risk_margin,
        }
    )


def _with_lapse(charges: xr.DataArray) -> xr.DataArray:
    """Add the risk `lapse`, the largest of the three lapse charges, to the seven charges by `year`."""
    charges = charges.rename(capital_year="year").reindex(risk=list(RISKS))
    lapse = charges.sel(risk=list(LAPSE_RISKS)).max("risk", skipna=False)
    return xr.concat([charges, lapse.expand_dims(risk=["lapse"])], "risk")


def _aggregated(charges: xr.DataArray) -> xr.DataArray:
    """Aggregate the five charges c by their correlation matrix R: the square root of cᵀ R c."""
    five = charges.sel(risk=list(CORRELATIONS)).drop_vars("risk")
    correlations = xr.DataArray(np.array(list(CORRELATIONS.values())), dims=("risk", "other"))
    squared: xr.DataArray = xr.dot(five, correlations, five.rename(risk="other"), dim=["risk", "other"])
    return squared**0.5
