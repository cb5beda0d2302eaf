"""The control totals, death rates and curves that a store keeps, as tables."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.outputs.meanings import parameter_meanings
from lifegrid.outputs.tables import joined_frames
from lifegrid.results.parts import Datasets
from lifegrid.results.selection import study_of
from lifegrid.store.control_totals import stored_in

_NOT_KEPT = (
    "This store was written before lifegrid kept its {}. The sheet assumptions names the source. "
    "To have them here, run the study into a new store, with --reuse."
)
_WHOLE_STUDY_NOTE = "These are for the whole study, whatever slice was exported."


class Basis(NamedTuple):
    """A table of a study's inputs, for one sheet. If it has no rows, its one note says why."""

    frame: pd.DataFrame
    formats: dict[str, str]  # Excel's, by column
    notes: list[str]


def of_parts(table: Callable[[xr.Dataset], Basis], parts: Datasets) -> Basis:
    """Join the tables that `table` makes for each part of a book."""
    if any("parts" in study_of(dataset) for dataset in parts.values()):
        return Basis(
            pd.DataFrame(), {}, ["These are totals over a mixed book. Export the book itself for this."]
        )
    tables = {name: table(dataset) for name, dataset in parts.items()}
    filled = {name: own for name, own in tables.items() if not own.frame.empty}
    if not filled:
        return next(iter(tables.values()))
    return Basis(
        pd.concat(joined_frames({name: [own.frame] for name, own in filled.items()}), ignore_index=True),
        {column: code for own in filled.values() for column, code in own.formats.items()},
        list(dict.fromkeys(note for own in filled.values() for note in own.notes)),
    )


def _inputs_used(dataset: xr.Dataset) -> dict[str, Any]:
    """The death rates and curves that the store recorded. Empty for an older store."""
    return dict(json.loads(dataset.attrs.get("inputs_used", "{}")))


def control_table(dataset: xr.Dataset) -> Basis:
    """The table of control totals, with a row for each figure."""
    if (kept := stored_in(dataset.attrs)) is None:
        return Basis(pd.DataFrame(), {}, [_NOT_KEPT.format("control totals")])
    if not kept.totals:
        return Basis(pd.DataFrame(), {}, ["This study has no policy file, curve or scenarios."])
    frame = pd.DataFrame(
        [
            (total.source, total.subject, label, *((np.nan, value) if total.are_rates else (value, np.nan)))
            for total in kept.totals
            for label, value in total.figures.items()
        ],
        columns=["input", "subject", "figure", "value", "rate"],
    )
    notes = [
        *kept.doubts,
        "The inputs as they were read, before any stress. Rates are annual effective.",
        _WHOLE_STUDY_NOTE,
    ]
    return Basis(frame, {"value": "#,##0.00", "rate": "0.000%"}, notes)


def death_rates(dataset: xr.Dataset) -> Basis:
    """The death rates used: a row for each policy year of each life, a column for each scale but 1."""
    if not (kept := _inputs_used(dataset)):
        return Basis(pd.DataFrame(), {}, [_NOT_KEPT.format("death rates")])
    tables = kept["tables"]
    frame = pd.DataFrame(
        [
            (table, period, cohort, age, t + 1, age + t, np.nan if q is None else q)
            for table, period, cohort, age, rates in kept["lives"]
            for t, q in enumerate(rates)
        ],
        columns=["mortality", "mortality_year", "issue_year", "age_at_issue", "policy_year", "age", "q"],
    )
    frame = frame.sort_values(list(frame.columns[:5]))
    frame = frame.drop(columns=[c for c in ("mortality_year", "issue_year") if frame[c].isna().all()])
    scales = sorted({scale for table in tables for scale in table["scales"]} - {1})
    for_life = frame["mortality"].isin([k for k, table in enumerate(tables) if table.get("for_life")])
    last_year = frame["policy_year"].shift(-1, fill_value=1) == 1
    certain = for_life & (frame["q"] == 1) & last_year  # death at the table's end is not scaled
    for scale in scales:
        used = frame["mortality"].isin([k for k, table in enumerate(tables) if scale in table["scales"]])
        frame[f"q × {scale:.12g}"] = (frame["q"] * scale).clip(upper=1).mask(certain, 1).where(used)
    frame["mortality"] = [tables[k]["name"] for k in frame["mortality"]]

    formats = {name: "0.000000" for name in frame.columns if name[0] == "q"}
    if kept.get("replaced"):
        notes = ["The product's derive replaces the table's rates. q is what each cell used, already scaled."]
        cut = f"CUT: the store keeps them for only {len(tables):,} cells. lifegrid trace gives any other's."
        return Basis(frame, formats, [*notes, *([cut] if kept["lives_cut"] else []), _WHOLE_STUDY_NOTE])
    notes = []
    if kept["lives_cut"]:
        notes.append(
            f"CUT: the store keeps only the first {len(kept['lives']):,} combinations of table and age at "
            "issue. lifegrid mortality prints any other."
        )
    if kept["scales_cut"]:
        notes.append("CUT: the study has more values of mortality_scale than these.")
    notes.append(
        "q is the chance of dying in that policy year, for a life that starts it, with any improvement."
    )
    if scales:
        notes.append("A cell uses q times its mortality_scale, up to 1, as in the further columns.")
    if frame["q"].isna().any():
        notes.append("Where q is empty the table has no rate.")
    return Basis(frame, formats, [*notes, _WHOLE_STUDY_NOTE])


def curves(dataset: xr.Dataset) -> Basis:
    """The yield curves used, with a row for each year of each different curve."""
    if not (kept := _inputs_used(dataset)):
        return Basis(pd.DataFrame(), {}, [_NOT_KEPT.format("curves")])
    if not kept["curves"]:
        return Basis(pd.DataFrame(), {}, ["This model has no interest rates."])
    parts = []
    for curve in kept["curves"]:
        years, discounts = np.array(curve["years"], float), np.array(curve["discounts"])
        growth = np.append(1, discounts[:-1]) / discounts
        columns = {
            "year": years,
            "discount_factor": discounts,
            "spot_rate": discounts ** (-1 / years) - 1,
            "forward_rate": growth ** (1 / np.diff(years, prepend=0)) - 1,
        }
        parts.append(pd.DataFrame(curve["settings"] | columns))
    settings = list(dict.fromkeys(key for curve in kept["curves"] for key in curve["settings"]))
    frame = pd.concat(parts, ignore_index=True)[[*settings, *columns]]

    notes = [f"CUT: the store keeps only the first {len(parts)} curves."] if kept["curves_cut"] else []
    notes.append("Spot and forward rates are annual effective. A forward rate runs from the row before.")
    for key, note in (
        ("r", "r is continuously compounded."),
        ("rate_mean", "The curve is the one that the short rate's model implies."),
        ("scenarios", "The curve of scenarios is the one that they imply: the mean of their deflators."),
        ("stress", "A stress that is not listed has the curve of base."),
    ):
        if key in settings:
            notes.append(note)
    meanings = parameter_meanings(dataset)
    rates = [
        "spot_rate",
        "forward_rate",
        *(key for key in settings if key in meanings and meanings[key].rate),
    ]
    return Basis(
        frame, dict.fromkeys(rates, "0.000%") | {"discount_factor": "0.000000"}, [*notes, _WHOLE_STUDY_NOTE]
    )
