"""Published figures, recomputed."""

from lifegrid.validation import lifelib, papers
from lifegrid.validation.figures import Figure, Known, verdicts
from lifegrid.validation.papers import DESIGN

__all__ = ["DESIGN", "Figure", "Known", "recompute", "verdicts"]


def recompute() -> list[Figure]:
    return [*papers.figures(), *lifelib.figures()]
