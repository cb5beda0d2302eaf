"""A mixed book: one study file whose [parts] each become a study of their own."""

import itertools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from lifegrid.contract import Model
from lifegrid.errors import Faults, InputError, LifegridWarning, counted, listing, suggestion, warn
from lifegrid.inputs.locations import is_url, within
from lifegrid.inputs.policies.headings import exactly
from lifegrid.inputs.tables.frames import Frame, is_frame
from lifegrid.models import find_model
from lifegrid.models.built_in import built_in_names
from lifegrid.parameters.kinds import Text, parse_table
from lifegrid.projection.valuation.model import ProductModel
from lifegrid.study.axes import Origin
from lifegrid.study.checking import study_from
from lifegrid.study.document import CAPTIONS, KEYS, SECTIONS, StudySource, read_document
from lifegrid.study.study import Study

WHOLE = ""  # the name of the only part of a study that has no [parts]
_OWN_KEYS = ("model", "cases", "parameters", "stresses", "simulation", "outputs", "capital")
_NAME = re.compile(r"(?!(status|con|prn|aux|nul|com\d|lpt\d)$)[^\W_]([\w -]{0,38}\w)?", re.I)  # a folder's

Document = Mapping[str, Any]
Given = TypeVar("Given")
Made = TypeVar("Made")


@dataclass(frozen=True)
class Parts:
    """A loaded study file: the study of each part, with its title and currency."""

    studies: dict[str, Study]
    captions: dict[str, str]


def load_parts(source: StudySource, overrides: Sequence[str] = (), product: Any = None) -> Parts:
    """A study for each part, or one under the name WHOLE. `product` may be a list of users' products."""
    document, folder = read_document(source, overrides)
    products = list(product) if isinstance(product, list | tuple) else [] if product is None else [product]
    captions = parse_table(
        {key: document.pop(key) for key in CAPTIONS if key in document}, dict.fromkeys(CAPTIONS, Text())
    )
    if "parts" in document:
        studies = _studies(_part_tables(document), document, folder, products)
    elif len(products) > 1:
        raise InputError("several products were given, but only a study with [parts] can use more than one")
    else:
        studies = {WHOLE: study_from(document, folder, products[0] if products else None)}
    _check_rows(studies, folder)
    return Parts(studies, captions)


def for_each_part(parts: Mapping[str, Given], work: Callable[[Given], Made]) -> dict[str, Made]:
    """`work` for each part. Its faults and warnings name their parts, and one that they share comes once."""
    if WHOLE in parts:
        return {WHOLE: work(parts[WHOLE])}
    made, faults, doubts = {}, defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for name, given in parts.items():
        with warnings.catch_warnings(record=True, action="always", category=LifegridWarning) as caught:
            try:
                made[name] = work(given)
            except InputError as error:
                for fault in error.faults:
                    faults[fault].append(name)
        for own in caught:
            if issubclass(own.category, LifegridWarning):
                doubts[str(own.message)].append(name)
            else:
                warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
    for doubt, names in doubts.items():
        warn(f"{parts_named(names)}: {doubt}")
    if faults:
        raise InputError(*(f"{parts_named(names)}: {fault}" for fault, names in faults.items()))
    return made


def parts_named(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"{'part' if len(distinct) == 1 else 'parts'} {listing(distinct)}"


def in_part(name: str, text: str) -> str:
    """A message about one part."""
    return text if name == WHOLE else f"part {name}: {text}"


def _part_tables(document: Document) -> dict[str, Document]:
    """The tables under [parts], once the file is known to have the shape of a mixed book."""
    parts, faults = document["parts"], Faults()
    if not isinstance(parts, Mapping) or not parts or not all(isinstance(p, Mapping) for p in parts.values()):
        raise InputError('parts must hold a table for each part: [parts.NAME], and under it model = "..."')
    shared = {key: table for key, table in document.items() if key != "parts"}
    places: dict[str, tuple[Document, Sequence[str]]] = {"": (shared, KEYS)}
    places |= {f"parts.{name}.": (part, _OWN_KEYS) for name, part in parts.items()}
    for place, (table, allowed) in places.items():
        for key, value in table.items():
            if key not in allowed and key in (*SECTIONS, *CAPTIONS):
                faults.add(f"{place}{key}: is the same for all parts, so it goes outside [parts]")
            elif key not in allowed:
                faults.add(f"{place}{key}: unknown key; {suggestion(key, allowed)}")
            elif key != "model" and not (isinstance(value, Mapping) or (key == "cases" and is_frame(value))):
                faults.add(f"{place}{key}: must be a table")
    folded = [str(name).casefold() for name in parts]
    for name in parts:
        if not isinstance(name, str) or not _NAME.fullmatch(name) or folded.count(name.casefold()) > 1:
            faults.add(
                f"a part cannot be called {name!r}, since its name is also a folder's. Use up to 40 letters, "
                "digits, - and _, and a name that differs from the others' in more than letter case"
            )
    faults.raise_any()
    return dict(parts)


def _studies(
    parts: Mapping[str, Document], shared: Document, folder: str, products: list[Any]
) -> dict[str, Study]:
    """Make each part's study from its own tables and the shared ones, and check them together."""
    chosen = for_each_part(parts, lambda part: _model(part.get("model", shared.get("model")), products))
    if any(all(product is not used for _, used in chosen.values()) for product in products):
        raise InputError("a product was given that no part has as its model. Set a part's model to its name")
    _check_shared(shared, [model for model, _ in chosen.values()])
    labels = [label for table in (shared, *parts.values()) for label in table.get("stresses", ())]

    def study_of(name: str) -> Study:
        model, product = chosen[name]
        return study_from(_part_document(shared, parts[name], model, labels), folder, product, in_part=True)

    studies = for_each_part({name: name for name in parts}, study_of)
    _check_stresses(shared, parts, studies)
    by = shared.get("totals", {}).get("by", ())
    kept = {heading for study in studies.values() if study.totals for heading in study.totals.by}
    for heading in [by] if isinstance(by, str) else by:
        if str(heading).strip() not in (*kept, "part", "product"):
            axes = [axis for study in studies.values() for axis in study.axes]
            known = suggestion(heading, {name: None for own in axes for name in (*own.settings, *own.notes)})
            raise InputError(f"totals: by has {heading!r}, which is no column of any part's cases; {known}")
    return studies


def _model(name: Any, products: list[Any]) -> tuple[Model, Any]:
    """A part's model, and the one of the user's `products` that holds it, if any does."""
    is_own = isinstance(name, str) and name.strip() not in built_in_names()
    faults: list[str] = []
    for product in [*(products if is_own else ()), None]:
        try:
            model = find_model(name, product)
        except InputError as error:
            faults += error.faults if product is not None or not faults else ()
            continue
        if not isinstance(model, ProductModel):
            raise InputError(f"{model.name} prices new contracts, and a part must hold policies in force")
        return model, product
    raise InputError(*(f"model: {fault}" for fault in faults))


def _check_shared(shared: Document, models: list[Model]) -> None:
    """Refuse a shared key that no part would take, or that would turn off one part's column."""
    parameters, faults = dict.fromkeys(name for model in models for name in model.declarations), Faults()
    tables = {section: (shared.get(section, {}), parameters) for section in ("parameters", "grid")}
    tables["outputs"] = shared.get("outputs", {}), {key: None for model in models for key in model.outputs}
    for label, stress in shared.get("stresses", {}).items():
        tables[f"stresses.{label}"] = stress if isinstance(stress, Mapping) else {}, parameters
    for place, (table, known) in tables.items():
        for key in (key for key in table if key not in known):
            faults.add(f"{place}.{key}: no part has it; {suggestion(key, known)}")
    labels = cases.get("labels") if isinstance(cases := shared.get("cases"), Mapping) else None
    for label in labels if isinstance(labels, list | tuple) else ():
        if len({exactly(str(label), model.declarations) is None for model in models}) > 1:
            faults.add(
                f"cases.labels has {label!r}, which would then have no effect in the parts that have such a "
                "parameter either. List it under the own cases of each part where it is only a label"
            )
    faults.raise_any()


def _part_document(shared: Document, own: Document, model: Model, stresses: list[str]) -> Document:
    """The document of one part's study. Every part has all the `stresses`, so that they add up."""
    declared = model.declarations

    def taken(table: Any, prevailing: Document) -> Any:
        """What the model has of a shared table, less what the part's own parameters replace."""
        if not isinstance(table, Mapping) or not isinstance(prevailing, Mapping):
            return table
        replaced = {other for name in prevailing if name in declared for other in declared[name].replaces}
        return {n: value for n, value in table.items() if n in declared and n not in {*prevailing, *replaced}}

    def stress(label: str) -> Any:
        given = own.get("stresses", {}).get(label, {})
        common = taken(shared.get("stresses", {}).get(label, {}), given)
        if not isinstance(common, Mapping):
            return common
        return {**common, **given} if isinstance(given, Mapping) else given

    parameters = own.get("parameters", {})
    outputs = {key: value for key, value in shared.get("outputs", {}).items() if key in model.outputs}
    document = {key: table for key, table in {**shared, **own}.items() if key != "parts"} | {
        "parameters": {**taken(shared.get("parameters", {}), parameters), **parameters},
        "grid": taken(shared.get("grid", {}), parameters),
        "stresses": {label: stress(label) for label in stresses},
        "simulation": {**shared.get("simulation", {}), **own.get("simulation", {})},
        "outputs": outputs | dict(own.get("outputs", {})),
    }
    if "capital" in own and ("capital" not in shared or set(own["capital"]) - {"mass_lapse"}):
        raise InputError(
            "[capital] is for the whole book, outside [parts]. A part may set only its mass_lapse"
        )
    if "capital" in shared:
        document["capital"] = {**shared["capital"], **own.get("capital", {})}
    if "cases" in shared:
        document["cases"] = _merged_cases(shared["cases"], own.get("cases", {}), model)
    return document


def _merged_cases(shared: Any, own: Any, model: Model) -> Document:
    """Merge the shared [cases] with a part's own. A part with its own file takes no shared key."""
    shared, own = ({"table": given} if is_frame(given) else dict(given) for given in (shared, own))
    if all(given.keys() & {"file", "table"} for given in (shared, own)):
        return dict(own)
    merged = shared | own
    for key in ("columns", "units", "where"):
        if isinstance(common := shared.get(key), Mapping) and isinstance(own.get(key, {}), Mapping):
            known = (*model.declarations, "id", "count")
            kept = {name: value for name, value in common.items() if key == "where" or name in known}
            merged[key] = kept | dict(own.get(key, {}))
    if all(isinstance(given.get("labels"), list | tuple) for given in (shared, own)):
        merged["labels"] = [*shared["labels"], *own["labels"]]
    return dict(merged)


def _check_stresses(shared: Document, parts: Mapping[str, Document], studies: Mapping[str, Study]) -> None:
    """Refuse a stress that changes nothing: a part passes over one whose parameter has no value there."""
    faults = Faults()
    places = [("", shared, list(studies.values()))]
    places += [(f"parts.{name}.", part, [studies[name]]) for name, part in parts.items()]
    for place, table, stressed in places:
        for label, stress in table.get("stresses", {}).items():
            if not stress:
                faults.add(f"{place}stresses.{label}: must change a parameter")
            for name in stress:
                if all(name not in study.stresses[str(label)] for study in stressed):
                    faults.add(f"{place}stresses.{label}.{name}: {name} is not given, so it cannot change")
    faults.raise_any()


def _check_rows(studies: Mapping[str, Study], folder: str) -> None:
    """Refuse rows of a file that two parts take, and warn of those that none takes."""
    files = defaultdict[tuple[str, str], dict[str, Origin]](dict)
    for name, study in studies.items():
        if study.cases is not None and (origin := study.cases.origin) is not None:
            file = origin.file if isinstance(origin.file, Frame) else within(folder, origin.file)
            files[file if is_url(file) else os.path.realpath(file), origin.sheet][name] = origin
    faults = Faults()
    for origins in files.values():
        file = next(iter(origins.values())).file
        for (first, one), (second, other) in itertools.combinations(origins.items(), 2):
            if len(twice := np.intersect1d(one.rows, other.rows, assume_unique=True)):
                faults.add(
                    f"{file}: parts {first} and {second} both take {_rows(twice)}. Give each its own rows, "
                    'as with where = { product = "TERM" } under its cases'
                )
        if len(left := reduce(np.intersect1d, (origin.unselected for origin in origins.values()))):
            why = "where leaves out" if WHOLE in origins else "no part takes"
            warn(f"{file}: {why} {_rows(left)}. Rows that are left out are in no total")
    faults.raise_any()


def _rows(numbers: np.ndarray) -> str:
    shown = listing(numbers[:5].tolist()) + (", ..." if len(numbers) > 5 else "")
    return f"{counted(len(numbers), 'row')} ({shown})"
