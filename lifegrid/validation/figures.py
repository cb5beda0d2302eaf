"""A published figure beside lifegrid's, and the verdict on the two."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from lifegrid.outputs.tables import TextTable


class Figure(NamedTuple):
    paper: str
    item: str
    published: str  # as printed, since its last digit says how it was rounded
    computed: float
    stderr: float = 0.0
    published_stderr: float = 0.0
    known: "Known | None" = None
    leeway: "Leeway | None" = None

    @property
    def agrees(self) -> bool:
        """Whether the two differ by at most the printed rounding, four standard errors and any leeway."""
        rounding = 0.5 * 10.0 ** -len(self.published.partition(".")[2])
        allowed = rounding + 4 * math.hypot(self.stderr, self.published_stderr)
        return abs(self.computed - float(self.published)) <= allowed + (
            self.leeway.amount if self.leeway else 0
        )


class Leeway(NamedTuple):
    """An extra tolerance, for a figure that is printed less precisely than its digits suggest."""

    reason: str
    amount: float


class Known(NamedTuple):
    """A difference that is understood. It excuses only the value that an independent calculation found."""

    reason: str
    independent: float
    accuracy: float


def verdicts(figures: Iterable[Figure]) -> tuple[TextTable, int]:
    """A table of the figures with a verdict on each, and the number of unexplained differences."""
    rows, counts = [], Counter[str]()
    reasons: dict[str, int] = {}
    for figure in figures:
        known, excuse = figure.known, figure.known or figure.leeway
        note = f" [{reasons.setdefault(excuse.reason, len(reasons) + 1)}]" if excuse else ""
        if known is None:
            verdict = "agrees" if figure.agrees else "DIFFERS"
        elif abs(figure.computed - known.independent) <= known.accuracy + 4 * figure.stderr:
            verdict = "known difference"
        else:
            verdict = "DIFFERS"
        counts[verdict] += 1
        decimals = len(figure.published.partition(".")[2]) + 2
        published = figure.published + (f" ({figure.published_stderr:g})" if figure.published_stderr else "")
        stderr = f"{figure.stderr:.{decimals}f}" if figure.stderr else "-"
        rows.append(
            [figure.paper, figure.item, published, f"{figure.computed:.{decimals}f}", stderr, verdict + note]
        )
    notes = [f"[{number}] {reason}" for reason, number in reasons.items()]
    notes.append(
        f"{counts['agrees']} agree, {counts['known difference']} known differences, "
        f"{counts['DIFFERS']} unexplained"
    )
    return TextTable(
        "", ["paper", "item", "published", "computed", "stderr", "verdict"], rows, notes
    ), counts["DIFFERS"]
