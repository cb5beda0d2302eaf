"""How a parameter is declared: by a user's product, by a built-in one, and by every other model."""

import dataclasses
import math
from dataclasses import KW_ONLY, MISSING, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifegrid.parameters.kinds import Kind


@dataclass(frozen=True)
class Parameter:
    """A parameter's meaning, limits and default. With no default it is required; with None, optional.

    A default of True or False makes it a switch, and `choices` a word. `by_year` allows a schedule by
    policy year. With `in_force`, the default holds only at issue, as for an account's value. With
    `may_be_empty`, an empty cell in a policy file stands for the default, and is not refused.

    >>> Parameter("guaranteed yearly rate", low=-0.5, high=0.99, default=0.01).high
    0.99
    """

    meaning: str
    low: float = -math.inf
    high: float = math.inf
    default: Any = dataclasses.field(default_factory=lambda: MISSING)
    whole: bool = False
    by_year: bool = False
    choices: tuple[str, ...] = ()
    in_force: bool = False
    _: KW_ONLY
    may_be_empty: bool = False
    # The rest are for lifegrid's own parameters, and are not public.
    read_as: "Kind | None" = None  # for a value that the fields above cannot describe, such as a file
    replaces: tuple[str, ...] = ()  # the parameters that a stress drops when it sets this one

    @property
    def required(self) -> bool:
        return self.default is MISSING

    @property
    def kind(self) -> "Kind":
        """What parses and checks a value that is given for it."""
        from lifegrid.parameters.kinds import (  # `import lifegrid` needs no NumPy
            Number,
            Schedule,
            Switch,
            Word,
        )

        if self.read_as is not None:
            return self.read_as
        if self.choices:
            return Word(tuple(self.choices))
        if isinstance(self.default, bool):
            return Switch()
        is_rate = self.low >= -1 and self.high <= 1 and not self.whole
        number = Number(self.low, self.high, rate=is_rate, whole=self.whole)
        return Schedule(number, spare=True) if self.by_year else number

    def field(self) -> Any:
        """This parameter as a field of a dataclass that holds one cell's values."""
        return dataclasses.field(default=self.default, metadata={"parameter": self})


def parameters_of(holder: type) -> dict[str, Parameter]:
    """The parameters of a dataclass whose fields were made by `Parameter.field`, by name."""
    return {field.name: field.metadata["parameter"] for field in dataclasses.fields(holder)}
