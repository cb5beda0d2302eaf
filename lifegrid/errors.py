"""Errors for bad input and for work that failed, and warnings. None is longer than a screen."""

import difflib
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_SHOWN_OF_A_KIND = 5
_SCREEN_LINES, _SCREEN_CHARACTERS = 24, 2000


def _shortened(text: str, most: int = _SCREEN_CHARACTERS, most_lines: int = _SCREEN_LINES) -> str:
    """Cut the middle out of a long text, since its start names the cause and its end gives the advice."""
    if len(lines := text.split("\n")) > most_lines:
        kept = (most_lines - 1) // 2
        text = "\n".join([*lines[:kept], "[...]", *lines[-kept:]])
    if len(text) <= most:
        return text
    # Only whole words are kept: half of a URL could hold a password that `redact` no longer recognises.
    start, end = text[: most // 2 - 4], text[4 - most // 2 :]
    return re.sub(r"(?<!\S)\S+\Z", "", start) + "[...]" + re.sub(r"\A\S+", "", end)


class InputError(ValueError):
    """Something the user gave cannot be used. `faults` holds one message for each cause."""

    def __init__(self, *faults: str, count: int = 0) -> None:
        self.faults, self.count = tuple(map(_shortened, faults)), count or len(faults)
        super().__init__(*self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        text = self._listed(self.faults)
        faults = [_shortened(fault, _SCREEN_CHARACTERS // 3, _SCREEN_LINES // 3) for fault in self.faults]
        shown = min(len(faults), _SCREEN_LINES)
        while text != _shortened(text):  # the last fault is kept, as it may sum up the others
            hidden = len(faults) - shown
            gap = [f"[{counted(hidden, 'line')} left out]"] if hidden else []
            text, shown = self._listed([*faults[: shown - 1], *gap, faults[-1]]), shown - 1
        return text

    def _listed(self, faults: Iterable[str]) -> str:
        return "\n  - ".join([f"{self.count:,} faults:", *faults])


class RunError(RuntimeError):
    """The input was good, but the work failed. Running it again resumes it."""

    def __str__(self) -> str:
        return _shortened(super().__str__())


class LifegridWarning(UserWarning):
    """A result that is usable, but not all that was asked for."""

    def __str__(self) -> str:
        return _shortened(super().__str__())


def warn(message: str) -> None:
    """Give a LifegridWarning, which Python callers and the command line both see."""
    warnings.warn(message, LifegridWarning, stacklevel=3)


def without_warnings() -> warnings.catch_warnings:
    """A context that suppresses lifegrid's own warnings, for work that reports them another way."""
    return warnings.catch_warnings(action="ignore", category=LifegridWarning)


class Faults:
    """Collects faults, so that the user learns of all of them at once."""

    def __init__(self) -> None:
        self.found: dict[str, int] = {}  # each line, and how many faults it stands for

    def add(self, fault: str) -> None:
        self.found[fault] = 1

    def add_some(self, faults: Iterable[str], count: int, where: str) -> None:
        """Record the first few of `count` faults of one kind, and a line that counts the rest."""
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
        """Raise one InputError with the first `most` faults, if any were recorded."""
        faults = list(self.found)
        if len(faults) > most:
            faults[most:] = [f"and {sum(self.found[fault] for fault in faults[most:]):,} more"]
        if faults:
            raise InputError(*faults, count=sum(self.found.values()))


def listing(choices: Iterable[object], most: int = 50) -> str:
    """Join the choices with commas. If there are more than `most`, show the first ones and the last."""
    shown = [str(choice) for choice in choices]
    if len(shown) > most:
        shown[most - 2 : -1] = ["..."]
    return ", ".join(shown)


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 case" or "2 cases"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def nearest(name: object, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The one of `names` that `name` may be a misspelling of."""
    matches = difflib.get_close_matches(str(name).lower(), list(names), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(name: object, names: Iterable[str]) -> str:
    """What to say after an unknown name: the nearest one, and all that are allowed."""
    names = list(names)
    if near := nearest(name, names):
        likeness = difflib.SequenceMatcher(None, near, str(name).lower()).ratio()
        if nearest(name, set(names) - {near}, likeness):
            near = None  # another is as near, so a hint would be a guess
    return (f"did you mean {near}? " if near else "") + f"Allowed: {listing(names) or 'none'}"
