"""What changed between two stores: the inputs, and the largest moves."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import InputError, LifegridWarning, listing
from lifegrid.results.selection import (
    axes_of,
    caveats,
    long_frame,
    main_money,
    pieces,
    study_of,
    with_errors,
)
from lifegrid.results.totals import totals_of
from lifegrid.study.differences import differences
from lifegrid.study.variations import BASE

_MOST_CASES = 5  # named for each kind of change


class Changes(NamedTuple):
    inputs: list[str]  # a line for each input that differs
    moves: dict[str, pd.DataFrame]  # by title, the main table first
    notes: list[str]


def changes_between(
    old: xr.Dataset, new: xr.Dataset, names: Sequence[str] = (), top: int = 10, total: bool = False
) -> Changes:
    """The inputs that differ, and the `top` largest moves of cells, or with `total` the book's move."""
    before, after = study_of(old), study_of(new)
    if before["model"] != after["model"]:
        raise InputError(f"the stores are of different models, {before['model']} and {after['model']}")
    cases = list(_changed_cases(old, new))
    inputs = [*(line for line in differences(before, after) if not (cases and "the cases" in line)), *cases]
    names = names or main_money(new)
    if missing := [name for name in names if name not in old.data_vars]:
        raise InputError(f"the first store has no {missing[0]}")
    old, new = (_at_constants(a, b)[[*with_errors(a, names), "status"]] for a, b in ((old, new), (new, old)))
    if total:
        return _book_move(old, new, names, inputs)
    old, new = _on_shared_labels(old.reset_coords(drop=True), new.reset_coords(drop=True))
    if any(dataset["status"].size == 0 for dataset in (old, new)):
        return Changes(inputs, {}, ["The stores have no cell in common."])

    counts: Counter[str] = Counter()
    largest = {"change": pd.DataFrame(), "in_stderrs": pd.DataFrame()}
    for after_piece in pieces(new, axes_of(new)):
        before_piece = old.sel(
            {axis: after_piece[axis] for axis in axes_of(old) if axis in new.dims}
        ).compute()
        counts["status"] += int((before_piece["status"] != after_piece["status"]).sum())
        for name in names:
            moves = _moves(before_piece, after_piece, name)
            moved = moves[moves["change"] != 0]
            counts.update(compared=len(moves), moved=len(moved))
            for column, kept in largest.items():
                both = pd.concat([kept, moved], ignore_index=True) if len(kept) else moved
                largest[column] = both.loc[both[column].dropna().abs().nlargest(top).index]

    titles = {"change": "Largest moves", "in_stderrs": "Largest moves in standard errors"}
    tables = {titles[column]: frame.reset_index(drop=True) for column, frame in largest.items()}
    notes = [
        f"{counts['moved']:,} of {counts['compared']:,} values moved; "
        f"{counts['status']:,} cells changed status."
    ]
    if len(largest["in_stderrs"]):
        notes.append(
            "Errors are combined as if independent. With the same seed, a move is surer than this says."
        )
    if any(line.startswith(("cases added", "cases removed", "cases.count")) for line in cases):
        notes.append("These are values of single policies in both stores. For the book's move, use --total.")
    return Changes(inputs, tables, [*notes, *caveats(new, names).values()])


def _book_move(old: xr.Dataset, new: xr.Dataset, names: Sequence[str], inputs: list[str]) -> Changes:
    """Split the change in a book's total into policies gone, policies new, and those in both."""
    if "case" not in old.dims or "case" not in new.dims:
        raise InputError("a total adds up a book, and one of these stores has no axis of cases")
    if any(side["case"].dtype.kind == "i" for side in (old, new)):
        warnings.warn(
            "the cases have no id, so they are matched by their row in the file. The move is right, but its "
            "split may not be",
            LifegridWarning,
            stacklevel=3,
        )
    old, new = _on_shared_labels(old, new, but="case")
    if any(dataset["status"].size == 0 for dataset in (old, new)):
        return Changes(inputs, {}, ["The stores have no cell in common."])
    ids = [pd.Index(side["case"].values.tolist()) for side in (old, new)]
    sums = []
    for side, own, other in ((old, *ids), (new, *ids[::-1])):
        split = totals_of(side.assign_coords(_in_both=("case", own.isin(other))), names, ["_in_both"])
        sums.append(split[list(names)].reindex(_in_both=[False, True]).fillna(0.0))
    (gone, was), (added, now) = (
        [part.sel(_in_both=both, drop=True) for both in (False, True)] for part in sums
    )
    frames = []
    for name in names:
        parts = {"A": gone[name] + was[name], "gone": 0.0 - gone[name], "new": added[name]}
        parts |= {"in_both": now[name] - was[name], "B": added[name] + now[name]}
        moves = xr.Dataset(parts | {"change": parts["B"] - parts["A"]})
        frames.append(
            long_frame(moves, list(map(str, moves.data_vars)), list(map(str, moves["change"].dims)))
        )
        frames[-1].insert(0, "variable", name)
    frame, kept = pd.concat(frames, ignore_index=True), int(ids[0].isin(ids[1]).sum())
    notes = [
        f"Cases: {len(ids[0]) - kept:,} gone, {len(ids[1]) - kept:,} new, {kept:,} in both.",
        "A + gone + new + in_both = B. Totals are weighted by count, so in_both holds changes of count too.",
    ]
    return Changes(inputs, {"The book's move": frame}, [*notes, *caveats(new, names).values()])


def _changed_cases(old: xr.Dataset, new: xr.Dataset) -> Iterator[str]:
    if "case" not in old.dims or "case" not in new.dims:
        return
    before, after = (
        pd.DataFrame({name: c.values.tolist() for name, c in side["case"].coords.items()}).set_index("case")
        for side in (old, new)
    )
    for word, these, those in (("added", after, before), ("removed", before, after)):
        if len(cases := these.index.difference(those.index, sort=False)):
            yield f"cases {word}: {listing(map(repr, cases), _MOST_CASES)}"
    before, after = before.align(after, join="inner")
    for name in before:
        moved = before[name] != after[name]
        changes = zip(before.index[moved], before[name][moved], after[name][moved])
        if texts := [f"{case!r} {was!r} -> {now!r}" for case, was, now in changes]:
            yield f"cases.{name}: {listing(texts, _MOST_CASES)}"


def _at_constants(dataset: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Cut each axis that is a constant in the other store down to that constant, if it has it."""
    constants = study_of(other)["parameters"] | ({} if "stress" in other.dims else {"stress": BASE})
    for axis in axes_of(dataset):
        if axis in constants and constants[axis] in dataset[axis].values.tolist():
            dataset = dataset.sel({axis: [constants[axis]]})
    return dataset


def _on_shared_labels(old: xr.Dataset, new: xr.Dataset, but: str = "") -> tuple[xr.Dataset, xr.Dataset]:
    """Both datasets on the labels that they share, in every dimension `but` one."""
    if but and "year" in old.dims and "behaviour" in old.dims:  # a book pays nothing after its last year
        years = max(old["year"].values, new["year"].values, key=len)
        old, new = (side.reindex(year=years, fill_value=0.0) for side in (old, new))
    for dim in set(old.dims) & set(new.dims) - {but}:
        places = {label: k for k, label in enumerate(old[dim].values.tolist())}
        pairs = [(places[label], k) for k, label in enumerate(new[dim].values.tolist()) if label in places]
        in_old, in_new = np.array(pairs, int).reshape(-1, 2).T
        new = new.isel({dim: in_new})
        old = old.isel({dim: in_old}).assign_coords({dim: new[dim]})
    return old, new


def _moves(old: xr.Dataset, new: xr.Dataset, name: str) -> pd.DataFrame:
    change = new[name] - old[name]
    error = (new.get(f"{name}_stderr", 0 * change) ** 2 + old.get(f"{name}_stderr", 0 * change) ** 2) ** 0.5
    moves = xr.Dataset(
        {"A": old[name], "B": new[name], "change": change, "in_stderrs": change / error.where(error > 0)}
    )
    frame = long_frame(moves, list(map(str, moves.data_vars)), list(map(str, change.dims)))
    frame.insert(0, "variable", name)
    return frame.dropna(subset="change")
