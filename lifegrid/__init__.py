"""Values the options in life insurance contracts, over grids of assumptions.

`run`, `value`, `open` and the three classes below are the whole public interface.
"""

from typing import TYPE_CHECKING, Any

from lifegrid.errors import InputError, LifegridWarning, RunError
from lifegrid.version import __version__

if TYPE_CHECKING:
    from lifegrid.api import open, run, total, value

__all__ = ["InputError", "LifegridWarning", "RunError", "__version__", "open", "run", "total", "value"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # loaded on first use, so that `lifegrid --help` starts at once
        from lifegrid import api

        return getattr(api, name)
    raise AttributeError(f"module 'lifegrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
