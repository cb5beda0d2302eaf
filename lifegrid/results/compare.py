"""What changed between two stores: the inputs, and the largest moves."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import InputError, listing, warn, without_warnings
from lifegrid.results.book_totals import as_cases, book_totals, case_count
from lifegrid.results.capital import capital_of, has_capital, todays_figures
from lifegrid.results.parts import PART, Datasets, Results, parts_of, results_from
from lifegrid.results.selection import (
    axes_of,
    caveats,
    long_frame,
    main_money,
    pieces,
    study_of,
    with_errors,
)
from lifegrid.study.differences import differences
from lifegrid.study.parts import WHOLE, for_each_part, in_part
from lifegrid.study.variations import BASE

_MOST_CASES = 5  # named for each kind of change
CAPITAL_MOVE = "Capital and the risk margin"  # a table's title
_IN_BOTH = "_in_both"
_Moves = tuple[dict[str, pd.DataFrame], list[str]]  # tables by title, and notes


class Changes(NamedTuple):
    """The differences between two stores, in their inputs and in their results."""

    inputs: list[str]  # a line for each input that differs
    moves: dict[str, pd.DataFrame]  # by title, the main table first
    notes: list[str]


def changes_between(
    old: Results, new: Results, names: Sequence[str] = (), top: int = 10, total: bool = False
) -> Changes:
    """The inputs that differ, and the `top` largest moves of cells, or with `total` the book's move."""
    before, after = parts_of(old), parts_of(new)
    if (WHOLE in before) != (WHOLE in after):
        raise InputError(
            "only one of the stores is a mixed book. To compare one of its parts, name STORE/PART"
        )
    shared = [part for part in after if part in before]
    inputs = [f"part removed: {part}" for part in before if part not in after]
    inputs += [f"part added: {part}" for part in after if part not in before]
    changed = for_each_part(
        {part: (before[part], after[part]) for part in shared}, lambda pair: _changed_inputs(*pair)
    )
    inputs += [in_part(part, line) for part, lines in changed.items() for line in lines]

    old_names, new_names = (
        {n: None for own in side.values() for n in main_money(own)} for side in (before, after)
    )
    names = names or [name for name in new_names if name in old_names]
    if missing := [name for name in names if all(name not in own.data_vars for own in before.values())]:
        raise InputError(f"the first store has no {missing[0]}")
    first, last = next(iter(before.values())), next(iter(after.values()))
    before = {part: _at_constants(own, after.get(part, last)) for part, own in before.items()}
    after = {part: _at_constants(own, before.get(part, first)) for part, own in after.items()}
    if total:
        moves, notes = _book_move(before, after, names)
    else:
        moves, notes = _largest_moves({part: (before[part], after[part]) for part in shared}, names, top)
        if moves and any(re.match(r"(part .*: )?cases( added| removed|\.count)", line) for line in inputs):
            notes.append(
                "These are values of single policies in both stores. For the book's move, use --total."
            )
    if not moves:
        return Changes(inputs, {}, ["The stores have no cell in common."])
    if has_capital(old) and has_capital(new):
        try:
            capitals = capital_of(results_from(before)), capital_of(results_from(after))
            moves[CAPITAL_MOVE] = _capital_move(*capitals)
            notes += dict.fromkeys(
                own.attrs[key] for key in ("incomplete", "scope") for own in capitals if key in own.attrs
            )
        except InputError as error:  # such as for a slice of the cases
            notes.append(f"Capital is not compared: {error}.")
    return Changes(inputs, moves, [*notes, *caveats(last, names).values()])


def _changed_inputs(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """A line for each setting or case that differs between two studies of one model."""
    before, after = study_of(old), study_of(new)
    if before["model"] != after["model"]:
        raise InputError(f"the stores are of different models, {before['model']} and {after['model']}")
    cases = list(_changed_cases(old, new))
    return [*(line for line in differences(before, after) if not (cases and "the cases" in line)), *cases]


def _largest_moves(
    pairs: Mapping[str, tuple[xr.Dataset, xr.Dataset]], names: Sequence[str], top: int
) -> _Moves:
    """The largest moves among the cells that both stores have, in money and in standard errors."""
    counts: Counter[str] = Counter()
    largest = {"change": pd.DataFrame(), "in_stderrs": pd.DataFrame()}
    for part, pair in pairs.items():
        own = [name for name in names if all(name in side for side in pair)]
        old, new = _on_shared_labels(
            *(side[[*with_errors(side, own), "status"]].reset_coords(drop=True) for side in pair)
        )
        for after in pieces(new, axes_of(new)) if old["status"].size and new["status"].size else ():
            before = old.sel({axis: after[axis] for axis in axes_of(old) if axis in new.dims}).compute()
            counts.update(pieces=1, status=int((before["status"] != after["status"]).sum()))
            for name in own:
                moves = _moves(before, after, name)
                if part != WHOLE:
                    moves.insert(0, PART, part)
                moved = moves[moves["change"] != 0]
                counts.update(compared=len(moves), moved=len(moved))
                for column, kept in largest.items():
                    both = pd.concat([kept, moved], ignore_index=True) if len(kept) else moved
                    largest[column] = both.loc[both[column].dropna().abs().nlargest(top).index]
    if not counts["pieces"]:
        return {}, []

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
    return tables, notes


def _book_move(before: Datasets, after: Datasets, names: Sequence[str]) -> _Moves:
    """Split the change in a book's total into policies gone, policies new, and those in both."""
    if WHOLE in before and any("case" not in side[WHOLE].dims for side in (before, after)):
        raise InputError("a total adds up a book, and one of these stores has no axis of cases")
    if any(
        "case" in own.dims and own["case"].dtype.kind == "i" for own in (*before.values(), *after.values())
    ):
        warn(
            "the cases have no id, so they are matched by their row in the file. The move is right, but its "
            "split may not be"
        )
    old, new = _with_in_both_column(before, after), _with_in_both_column(after, before)
    tables = {"The book's move": _split_move(old, new, names, [])}
    if WHOLE not in before:
        with without_warnings():  # the first total has already warned
            tables["By part"] = _split_move(old, new, names, [PART])
    kept = sum(int(own[_IN_BOTH].sum()) for own in parts_of(old).values())
    notes = [
        f"Cases: {case_count(old) - kept:,} gone, {case_count(new) - kept:,} new, {kept:,} in both.",
        "A + gone + new + in_both = B. Totals are weighted by count, so in_both holds changes of count too.",
    ]
    return {title: frame for title, frame in tables.items() if len(frame)}, notes


def _with_in_both_column(parts: Datasets, others: Datasets) -> Results:
    """Add a column to the cases that says whether each one is also in `others`."""
    marked = {}
    for part, dataset in parts.items():
        ids = pd.Index(as_cases(dataset)["case"].values.tolist())
        known = as_cases(others[part])["case"].values.tolist() if part in others else []
        marked[part] = as_cases(dataset).assign_coords({_IN_BOTH: ("case", ids.isin(known).astype(int))})
    return results_from(marked)


def _split_move(old: Results, new: Results, names: Sequence[str], by: list[str]) -> pd.DataFrame:
    """A table of the move from total A to total B, split into cases gone, new and in both."""
    totals = (book_totals(side, names, [*by, _IN_BOTH]) for side in (old, new))
    sums = [own[list(names)].where(own["cases_valued"] > 0, 0.0) for own in totals]
    # A book has nothing in another's parts or flows, and pays nothing after its last year.
    for dim in {PART, "flow", "year"} & set(sums[0].dims) if "behaviour" in sums[0].dims else ():
        labels = list(dict.fromkeys(label for side in sums for label in side[dim].values.tolist()))
        sums = [side.reindex({dim: labels}, fill_value=0.0) for side in sums]
    sums = [side.reindex({_IN_BOTH: [0, 1]}, fill_value=0.0) for side in sums]
    (gone, was), (added, now) = (
        [side.sel({_IN_BOTH: both}, drop=True) for both in (0, 1)] for side in _on_shared_labels(*sums)
    )
    frames = []
    for name in names:
        steps = {"A": gone[name] + was[name], "gone": 0.0 - gone[name], "new": added[name]}
        steps |= {"in_both": now[name] - was[name], "B": added[name] + now[name]}
        moves = xr.Dataset(steps | {"change": steps["B"] - steps["A"]})
        frames.append(
            long_frame(moves, list(map(str, moves.data_vars)), list(map(str, moves["change"].dims)))
        )
        frames[-1].insert(0, "variable", name)
    return pd.concat(frames, ignore_index=True)


def _capital_move(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    before, after = _on_shared_labels(todays_figures(old), todays_figures(new))
    moves = xr.Dataset(
        {"A": before["value"], "B": after["value"], "change": after["value"] - before["value"]}
    )
    return long_frame(
        moves, ["A", "B", "change"], [*(str(dim) for dim in moves.dims if dim != "figure"), "figure"]
    )


def _changed_cases(old: xr.Dataset, new: xr.Dataset) -> Iterator[str]:
    """Lines that name the cases added, the cases removed, and the changes in each column."""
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


def _on_shared_labels(old: xr.Dataset, new: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both datasets on the labels that they share."""
    for dim in set(old.dims) & set(new.dims):
        places = {label: k for k, label in enumerate(old[dim].values.tolist())}
        pairs = [(places[label], k) for k, label in enumerate(new[dim].values.tolist()) if label in places]
        in_old, in_new = np.array(pairs, int).reshape(-1, 2).T
        new = new.isel({dim: in_new})
        old = old.isel({dim: in_old}).assign_coords({dim: new[dim]})
    return old, new


def _moves(old: xr.Dataset, new: xr.Dataset, name: str) -> pd.DataFrame:
    """A row for each value of `name`: before, after, and the change, also in standard errors."""
    change = new[name] - old[name]
    error = (new.get(f"{name}_stderr", 0 * change) ** 2 + old.get(f"{name}_stderr", 0 * change) ** 2) ** 0.5
    moves = xr.Dataset(
        {"A": old[name], "B": new[name], "change": change, "in_stderrs": change / error.where(error > 0)}
    )
    frame = long_frame(moves, list(map(str, moves.data_vars)), list(map(str, change.dims)))
    frame.insert(0, "variable", name)
    return frame.dropna(subset="change")
