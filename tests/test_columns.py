"""Columns, and the blocks of cells that are made of them."""

import numpy as np
import pytest

from lifegrid.columns import Column, distinct_rows
from lifegrid.contract import Cells
from lifegrid.montecarlo.sampling import Simulation


def test_a_column_gives_back_each_value_with_its_own_type():
    items = [1, 1.0, True, None, (1.0, 2.0), "a", 1, 2**64]
    column = Column.of(items)
    assert [(type(item), item) for item in column] == [(type(item), item) for item in items]
    assert len(column.values) == 7
    assert type(Column.of([1, 2])[1]) is int
    assert list(Column.of([(1, 2), (3, 4)])) == [(1, 2), (3, 4)]


def test_a_function_is_called_only_on_the_values_in_use():
    column = Column.of([0, 2, 4, 2]).take(slice(1, None))
    assert list(column.map(lambda value: 4 / value)) == [2.0, 1.0, 2.0]


@pytest.mark.parametrize("values", [3, 500, 2**21])
def test_rows_are_grouped_in_the_order_of_their_first_appearance(values):
    codes = np.random.default_rng(0).integers(values, size=(40, 4))[np.arange(200) * 7 % 40]
    columns = [Column(np.broadcast_to(0.0, values), own) for own in codes.T]
    firsts, groups = distinct_rows([*columns, Column.constant("x", 200)], 200)
    seen = {}
    assert groups.tolist() == [seen.setdefault(tuple(row), len(seen)) for row in codes.tolist()]
    assert firsts.tolist() == [groups.tolist().index(group) for group in range(len(seen))]


def test_cells_are_taken_and_grouped_by_their_parameters():
    columns = {"age": Column.of([40, 50, 40, 40]), "sex": Column.of("mmfm"), "r": Column.constant(0.03, 4)}
    cells = Cells(columns, 4, Simulation(), {})
    groups = {values: places.tolist() for values, places in cells.groups(["age", "sex"])}
    assert groups == {(40, "m"): [0, 3], (50, "m"): [1], (40, "f"): [2]}
    some = cells.take(np.array([False, True, True, False]))
    assert (len(some), some.row(1)) == (2, {"age": 40, "sex": "f", "r": 0.03})
    assert list(some.apply(lambda age, r: age + r, ["age", "r"])) == [50.03, 40.03]
