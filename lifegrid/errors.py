"""The two ways a run goes wrong: bad input, and work that failed."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave cannot be used. `faults` holds one message for each cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n  - ".join([f"{len(self.faults)} faults:", *self.faults])


class RunError(RuntimeError):
    """The input was good, but the work failed. Running it again resumes it."""


class LifegridWarning(UserWarning):
    """A result that is usable, but not all that was asked for."""


class Faults:
    """Collects faults, so that the user learns of all of them at once."""

    def __init__(self) -> None:
        self.found: dict[str, None] = {}

    def add(self, fault: str) -> None:
        self.found[fault] = None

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
            faults[most:] = [f"and {len(faults) - most} more"]
        if faults:
            raise InputError(*faults)


def listing(choices: Iterable[object], most: int = 50) -> str:
    shown = [str(choice) for choice in choices]
    if len(shown) > most:
        shown[most - 2 : -1] = ["..."]
    return ", ".join(shown)


def nearest(name: object, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    matches = difflib.get_close_matches(str(name).lower(), list(names), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(name: object, names: Iterable[str]) -> str:
    """What to say after an unknown name: the nearest one, and all that are allowed."""
    names = list(names)
    near = nearest(name, names)
    return (f"did you mean {near}? " if near else "") + f"Allowed: {listing(names) or 'none'}"
