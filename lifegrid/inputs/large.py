"""Inputs that are too large to travel with every task."""

from typing import Any
from weakref import WeakValueDictionary

_registered: WeakValueDictionary[str, "LargeInput"] = WeakValueDictionary()


class LargeInput:
    """An input that is pickled as its digest alone. A process must already have been given its `parts`."""

    digest: str

    def register(self) -> "LargeInput":
        """Let this process look the input up by its digest, for as long as anything refers to it."""
        if (first := _registered.setdefault(self.digest, self)) is not self:
            self._first = first  # keeps the registered copy alive for as long as this one
        return self

    def parts(self) -> tuple[type, dict[str, Any]]:
        """The class and attributes from which `from_parts` rebuilds the input in another process."""
        return type(self), {name: part for name, part in vars(self).items() if name != "_first"}

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.digest,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.digest})"


def from_parts(kind: type[LargeInput], parts: dict[str, Any]) -> LargeInput:
    """Rebuild an input from its `parts`, and register it in this process."""
    large = kind.__new__(kind)
    vars(large).update(parts)
    return large.register()


def _find(digest: str) -> LargeInput:
    if (found := _registered.get(digest)) is None:
        raise LookupError("this worker was not sent the study's scenarios")
    return found
