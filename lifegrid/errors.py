"""The two ways a run goes wrong: bad input, and work that failed."""

import difflib
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_SHOWN_OF_A_KIND = 5


class InputError(ValueError):
    """Something the user gave cannot be used. `faults` holds one message for each cause."""

    def __init__(self, *faults: str, count: int = 0) -> None:
        super().__init__(*faults)
        self.faults, self.count = faults, count or len(faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n  - ".join([f"{self.count:,} faults:", *self.faults])


class RunError(RuntimeError):
    """The input was good, but the work failed. Running it again resumes it."""


class LifegridWarning(UserWarning):
    """A result that is usable, but not all that was asked for."""


class Faults:
    """Collects faults, so that the user learns of all of them at once."""

    def __init__(self) -> None:
        self.found: dict[str, int] = {}  # each line, and how many faults it stands for

    def add(self, fault: str) -> None:
        self.found[fault] = 1

    def add_some(self, faults: Iterable[str], count: int, where: str) -> None:
        """Of `count` faults of one kind, show the first few."""
        for fault in itertools.islice(faults, _SHOWN_OF_A_KIND):
            self.add(fault)
        if count > _SHOWN_OF_A_KIND:
            self.found[f"and {count - _SHOWN_OF_A_KIND:,} more {where}"] = count - _SHOWN_OF_A_KIND

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Record an InputError from the body as a fault of `place`, and carry on."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(f"{place}: {fault}" if place else fault)

    def raise_any(self, most: int = 60) -> None:
        faults = list(self.found)
        if len(faults) > most:
            faults[most:] = [f"and {sum(self.found[fault] for fault in faults[most:]):,} more"]
        if faults:
            raise InputError(*faults, count=sum(self.found.values()))


def listing(choices: Iterable[object], most: int = 50) -> str:
    shown = [str(choice) for choice in choices]
    if len(shown) > most:
        shown[most - 2 : -1] = ["..."]
    return ", ".join(shown)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def nearest(name: object, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    matches = difflib.get_close_matches(str(name).lower(), list(names), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(name: object, names: Iterable[str]) -> str:
    """What to say after an unknown name: the nearest one, and all that are allowed."""
    names = list(names)
    near = nearest(name, names)
    return (f"did you mean {near}? " if near else "") + f"Allowed: {listing(names) or 'none'}"
