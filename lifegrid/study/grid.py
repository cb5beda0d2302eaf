"""A study's parameters over its grid. A worker is sent a part of it, and lays out the cells itself."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column, Places
from lifegrid.contract import Cells, Outputs
from lifegrid.montecarlo.sampling import Simulation
from lifegrid.study.variations import Along, Change

Setting = Along | Change | Any  # a value at each position of an axis, a stress's change, or one value


class Section(NamedTuple):
    """Some parameters' values under one stress."""

    stress: int
    by_case: bool  # whether the cells are the cases, in their order
    cells: Cells


@dataclass(frozen=True)
class Grid:
    """What each parameter is in each cell, without the cells being laid out."""

    shape: tuple[int, ...]
    base: Mapping[str, Setting]  # every parameter
    stresses: Sequence[Mapping[str, Setting]]  # the last axis, if there are any
    simulation: Simulation
    outputs: Outputs

    def part(self, ranges: Sequence[slice]) -> "Grid":
        """The grid cut to a range of each axis. It holds none of the values outside them."""

        def cut(settings: Mapping[str, Setting]) -> dict[str, Setting]:
            return {
                name: Along(how.axis, _cut(how.values, ranges[how.axis])) if isinstance(how, Along) else how
                for name, how in settings.items()
            }

        shape = tuple(len(range(size)[own]) for size, own in zip(self.shape, ranges))
        stresses = list(map(cut, self.stresses[ranges[-1]])) if self.stresses else []
        return replace(self, shape=shape, base=cut(self.base), stresses=stresses)

    def cells(self, numbers: np.ndarray | None = None) -> Cells:
        """The cells with these numbers, or all. They are numbered with the last axis running fastest."""
        numbers = np.arange(math.prod(self.shape)) if numbers is None else numbers
        at = dict(enumerate(np.unravel_index(numbers, self.shape) if self.shape else ()))
        columns = {name: _column(how, at, len(numbers)) for name, how in self.base.items()}
        for number, stress in enumerate(self.stresses):
            places = np.flatnonzero(at[len(at) - 1] == number)
            there = {axis: positions[places] for axis, positions in at.items()}
            for name, how in stress.items() if len(places) else ():
                stressed = _column(how, there, len(places), self.base[name])
                parts: list[tuple[Places, Column]] = [(slice(None), columns[name]), (places, stressed)]
                columns[name] = (
                    stressed if len(places) == len(numbers) else Column.merged(parts, len(numbers))
                )
        return Cells(columns, len(numbers), self.simulation, self.outputs)

    def sections(self, names: Sequence[str], has_cases: bool) -> Iterator[Section]:
        """These parameters' values in the base, and under each stress that changes any of them.

        If they differ between cases, there is a section for each place on the other axes that they depend on.
        """
        for number, stress in enumerate(self.stresses or [{}]):
            if number and stress.keys().isdisjoint(names):
                continue
            settings = {name: stress.get(name, self.base[name]) for name in names}
            sources = (self.base[name] if isinstance(how, Change) else how for name, how in settings.items())
            axes = sorted({source.axis for source in sources if isinstance(source, Along)})
            by_case = has_cases and 0 in axes
            for at, size in self._case_by_case(axes[1:]) if by_case else [self._all_at_once(axes)]:
                columns = {name: _column(how, at, size, self.base[name]) for name, how in settings.items()}
                yield Section(number, by_case, Cells(columns, size, self.simulation, self.outputs))

    def _case_by_case(self, other_axes: Sequence[int]) -> Iterator[tuple[dict[int, Any], int]]:
        for positions in itertools.product(*(range(self.shape[axis]) for axis in other_axes)):
            yield {0: slice(None), **dict(zip(other_axes, positions))}, self.shape[0]

    def _all_at_once(self, axes: Sequence[int]) -> tuple[dict[int, Any], int]:
        sizes = [self.shape[axis] for axis in axes]
        positions = np.indices(sizes, np.int32).reshape(len(axes), math.prod(sizes))
        return dict(zip(axes, positions)), math.prod(sizes)


def _column(how: Setting, at: Mapping[int, Any], size: int, unstressed: Setting = None) -> Column:
    """A setting's values in `size` cells. `at` has their positions on each axis, or one for them all."""
    if isinstance(how, Change):
        return how.applied_to(_column(unstressed, at, size))
    if not isinstance(how, Along):
        return Column.constant(how, size)
    positions = at[how.axis]
    return (
        Column.constant(how.values[positions], size)
        if isinstance(positions, int)
        else how.values.take(positions)
    )


def _cut(column: Column, rows: slice) -> Column:
    part = column.take(rows)
    return part.compact() if len(part.values) > len(part) or part.values.dtype == object else part
