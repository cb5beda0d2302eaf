"""What the columns of the cases are called in a dataset, and in a store, where each name is a folder's."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator

SHOWN = "lifegrid_name"  # an attribute of a coordinate whose folder could not have its name
_MOST_BYTES = 64  # a whole path on Windows has 260 characters
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]|conin\$|conout\$", re.I)


def column_names(headings: Iterable[str], taken: Iterable[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """For each heading, its array's name and attributes. `taken` are the store's other arrays."""
    taken, shown = list(taken), {}
    used = set(map(str.lower, taken))
    for heading in headings:  # users' programs know these names, so this rule never changes
        name = "".join("_" if letter in "/\\." or letter.isspace() else letter for letter in heading)
        while name.lower() in used or name.startswith("__"):
            name = f"case_{name}"
        used.add(name.lower())
        shown[heading] = name

    folders, wanted = set(map(_folded, taken)), set(map(_folded, shown.values()))
    for heading, name in shown.items():
        folder = next(
            choice
            for choice in _folder_names(name)
            if _folded(choice) not in folders and (choice == name or _folded(choice) not in wanted)
        )
        folders.add(_folded(folder))
        yield folder, {"long_name": heading} | ({} if folder == name else {SHOWN: name})


def _folder_names(name: str) -> Iterator[str]:
    """Yield folder names for `name` that every operating system allows, best first."""
    name = _FORBIDDEN.sub("_", name)
    if not name or name.startswith("__") or _DEVICE.fullmatch(name):
        name = f"case_{name}"
    name = name.encode()[:_MOST_BYTES].decode(errors="ignore")
    yield name
    yield from (f"{name.rstrip('_')}_{number}" for number in itertools.count(2))


def _folded(name: str) -> str:
    """A name in a form that is equal for names that Windows or macOS takes for the same."""
    return unicodedata.normalize("NFD", name).upper().casefold()
