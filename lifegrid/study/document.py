"""The study as the user wrote it: a TOML file or a dict, with any overrides."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from lifegrid.errors import InputError, suggestion, warn
from lifegrid.inputs.limits import MOST_DIGITS, MOST_LEVELS
from lifegrid.inputs.locations import checked, folder_of, read_bytes, redact
from lifegrid.inputs.text import GUESSED, decode

StudySource = str | os.PathLike[str] | Mapping[str, Any]
SECTIONS = ("grid", "parameters", "cases", "stresses", "simulation", "outputs", "totals", "capital")
CAPTIONS = ("title", "currency")  # keys of a study that are only shown, and change no number
KEYS = ("model", *SECTIONS, "parts", *CAPTIONS)
_TOO_DEEP = f"is nested too deeply to be a study; the limit is {MOST_LEVELS} levels"
_TOO_LONG = f"has a number of more than {MOST_DIGITS} digits, which is the limit"
_LARGEST = 10**MOST_DIGITS
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_LEVELS}}}")


def read_document(source: StudySource, overrides: Sequence[str] = ()) -> tuple[dict[str, Any], str]:
    """The study's tables, and the folder from which its relative paths start."""
    if isinstance(source, Mapping):
        document, folder = dict(source), "."
        _check_limits(document, "the study ")
    elif isinstance(source, str | os.PathLike):
        location = checked(source)
        try:
            document, folder = _parse(location), folder_of(location)
        except InputError as error:
            raise InputError(f"{location}: {error}") from None
    else:
        raise InputError(f"a study is a file's path or a dict, not {type(source).__name__}")
    for override in overrides:
        _override(document, override)
    return document, folder


def _check_limits(value: Any, place: str, level: int = 0) -> None:
    """Refuse nesting or digits beyond the limits. `place` starts the message."""
    if level > MOST_LEVELS:
        raise InputError(place + _TOO_DEEP)
    if isinstance(value, int) and abs(value) >= _LARGEST:
        raise InputError(place + _TOO_LONG)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(item, float | str):
                _check_limits(item, place, level + 1)


def _from_toml(text: str, place: str = "") -> dict[str, Any]:
    if _LONG_KEY.search(text):  # the parser's memory grows with the square of a key's parts
        raise InputError(place + _TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(place + _TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on an integer's digits
        raise InputError(place + _TOO_LONG) from None
    _check_limits(document, place)
    return document


def _parse(location: str) -> dict[str, Any]:
    text, guessed = decode(read_bytes(location))
    try:
        document = _from_toml(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"is not valid TOML: {error}\n    {redact(line.strip())[:200]}{_hint(line)}"
        ) from None
    if guessed and not repr(document).isascii():
        warn(f"{location} {GUESSED}")
    return document


def _hint(line: str) -> str:
    """Advice on the likeliest mistake in a line that is not valid TOML."""
    code = line.partition("#")[0]
    hints = {
        r"[“”„‘’]": 'Use straight quotes: "',
        r'"[^"]*\\': "In a path, use / or single quotes: 'C:\\data\\table.csv'",
        r"\d\s*%(?![\"'])": 'Put a percentage in quotes: "3%"',
        r"=\s*-?\d+,\d": "Write decimals with a point: 0.03",
        r"[\xa0\u202f\u200b]": "The line holds a non-breaking or invisible space; type it again",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case",
        r"=\s*[A-Za-z]": "Put text in quotes",
    }
    return next((f"\n    {hint}" for pattern, hint in hints.items() if re.search(pattern, code)), "")


def _override(document: dict[str, Any], override: str) -> None:
    """Apply section.key=value. A parameter moves between [grid] and [parameters] if need be."""
    target, equals, text = (part.strip() for part in override.partition("="))
    section, _, key = target.partition(".")
    parts = document.get("parts") if isinstance(document.get("parts"), Mapping) else None
    if section == "parts" and parts:
        name, _, rest = key.partition(".")
        if not isinstance(parts.get(name), Mapping):
            raise InputError(f"--set {target}: there is no part {name}; {suggestion(name, parts)}")
        document["parts"] = {**parts, name: (part := dict(parts[name]))}
        _override(part, f"{rest}{equals}{text}")
        return
    for name, part in (parts or {}).items():
        if isinstance(part, Mapping) and isinstance(part.get(section), Mapping) and key in part[section]:
            warn(f"--set {target} misses the part {name}, which has its own: set parts.{name}.{target}")
    if not equals or not key or section not in SECTIONS:
        raise InputError(
            f"--set {redact(override)}: write SECTION.KEY=VALUE, such as parameters.r=0.03. "
            f"The sections are {', '.join(SECTIONS)}"
        )
    try:
        value = _from_toml(f"value = {text}", f"--set {target}: ")["value"]
    except tomllib.TOMLDecodeError:
        value = text  # so that 3% and soa:42 need no quotes
    other = {"grid": "parameters", "parameters": "grid"}.get(section)
    if other and isinstance(document.get(other), Mapping):
        document[other] = {name: item for name, item in document[other].items() if name != key}
    if isinstance(table := document.get(section, {}), Mapping):
        if section == "stresses" and "." in key:  # one parameter of one stress
            key, _, name = key.partition(".")
            value = {**(table[key] if isinstance(table.get(key), Mapping) else {}), name: value}
        document[section] = {**table, key: value}
