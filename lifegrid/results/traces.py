"""Tracing one policy of a study step by step, and choosing its part and cell by filters."""

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import Cells
from lifegrid.errors import InputError, suggestion
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.projection.valuation.model import ProductModel
from lifegrid.results.filters import Filter, Filters, matching_labels, select
from lifegrid.results.parts import PART
from lifegrid.store.schema import schema_of
from lifegrid.study import Study
from lifegrid.study.parts import WHOLE, Parts
from lifegrid.study.variations import BASE


def product_model(study: Study, command: str) -> ProductModel:
    """The study's model, which must be of policies in force. `command` is named in the error."""
    if not isinstance(study.model, ProductModel):
        raise InputError(
            f"{command} is for policies in force, as in endowment, and not for {study.model.name}"
        )
    return study.model


def one_part(parts: Parts, where: Filters) -> tuple[Study, Filters]:
    """The part that the filters choose, by its name or by a case's id, and the filters that are left."""
    if WHOLE in parts.studies:
        return parts.studies[WHOLE], where
    names = np.array(list(parts.studies), object)
    chosen = np.ones(len(names), bool)
    for wanted in where:
        if wanted.name == PART:
            chosen &= matching_labels(wanted, names)
        elif wanted.name == "case":
            ids = set(map(str, wanted.values))
            found = [
                own.cases is not None and not ids.isdisjoint(map(str, own.cases.labels))
                for own in parts.studies.values()
            ]
            chosen &= found if any(found) else True
    if chosen.sum() != 1:
        raise InputError(f"choose one part of the book, as with --where part={names[chosen.argmax()]}")
    return parts.studies[names[chosen][0]], [each for each in where if each.name != PART]


def positions_kept(study: Study, where: Filters) -> list[np.ndarray]:
    """The positions that `where` leaves on each axis. Of stresses, only the base unless it names others."""
    schema = schema_of(study)
    coordinates = {name: own.variable for name, own in schema.coordinates.items() if own.dim in schema.axes}
    grid = xr.Dataset({f"{a.name} place": (a.name, np.arange(len(a))) for a in study.axes}, coordinates)
    if study.stresses and all(each.name != "stress" for each in where):
        where = [*where, Filter("stress", (BASE,))]
    chosen = select(grid, where)
    return [chosen[f"{axis.name} place"].values for axis in study.axes]


def one_cell(study: Study, where: Filters) -> Cells:
    """The one cell that the filters select. Refuses filters that leave a choice on any axis."""
    found = positions_kept(study, where)
    if unsettled := [(axis, own) for axis, own in zip(study.axes, found) if len(own) != 1]:
        examples = (
            f"--where {axis.name}={axis.labels[own[0] if len(own) else 0]}" for axis, own in unsettled
        )
        raise InputError(f"choose one cell of the study, as with {' '.join(examples)}")
    return study.cells(np.ravel_multi_index(found, study.shape) if study.axes else None)


def trace(parts: Parts, where: Filters, path: int | str | None, behaviour: str | None) -> pd.DataFrame:
    """Project one policy on one path, with a row a step. `attrs` hold the behaviour and the liability."""
    from lifegrid.projection.valuation.tracing import traced

    study, where = one_part(parts, where)
    model, offered = product_model(study, "trace"), study.outputs["behaviours"]
    behaviour = behaviour or ("observed" if "observed" in offered else offered[0])
    if behaviour not in offered:
        raise InputError(f"the study has no behaviour {behaviour!r}; {suggestion(behaviour, offered)}")
    try:
        rows, liability = traced(model.builder, one_cell(study, where), path, behaviour)
    except OutsideTable as reason:
        raise InputError(str(reason)) from None
    frame = pd.DataFrame(rows)
    frame.attrs = {"behaviour": behaviour, "liability": liability}
    return frame
