"""Inputs that are too large to travel with every task."""

from typing import Any
from weakref import WeakValueDictionary

_present: WeakValueDictionary[str, "Bulky"] = WeakValueDictionary()


class Bulky:
    """It is pickled as its digest alone, so a process must already have been given its `parts`."""

    digest: str

    def arrive(self) -> "Bulky":
        """Make these contents known to this process, for as long as anything holds them."""
        if (first := _present.setdefault(self.digest, self)) is not self:
            self._first = first  # which must now live as long as this one
        return self

    def parts(self) -> tuple[type, dict[str, Any]]:
        return type(self), {name: part for name, part in vars(self).items() if name != "_first"}

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.digest,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.digest})"


def assembled(kind: type[Bulky], parts: dict[str, Any]) -> Bulky:
    bulky = kind.__new__(kind)
    vars(bulky).update(parts)
    return bulky.arrive()


def _find(digest: str) -> Bulky:
    if (found := _present.get(digest)) is None:
        raise LookupError("this worker was not sent the study's scenarios")
    return found
