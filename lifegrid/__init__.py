"""Values the options in life insurance contracts, over grids of assumptions and books of policies.

The names in `__all__` are the whole public interface.
"""

from typing import TYPE_CHECKING, Any

from lifegrid.errors import InputError, LifegridWarning, RunError
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.product import Product
from lifegrid.version import __version__

if TYPE_CHECKING:
    from lifegrid.api import capital, compare, export, open, report, run, total, trace, value

__all__ = [
    "InputError",
    "LifegridWarning",
    "Parameter",
    "Product",
    "RunError",
    "__version__",
    "capital",
    "compare",
    "export",
    "open",
    "report",
    "run",
    "total",
    "trace",
    "value",
]


def __getattr__(name: str) -> Any:
    if name in __all__:  # loaded on first use, so that `lifegrid --help` starts at once
        from lifegrid import api

        return getattr(api, name)
    raise AttributeError(f"module 'lifegrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
