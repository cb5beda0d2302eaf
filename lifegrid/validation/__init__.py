"""Published figures, recomputed."""

from lifegrid.validation import basic_term, lifelib, papers, products
from lifegrid.validation.figures import Figure, Known, verdicts
from lifegrid.validation.papers import DESIGN, MAO, reference_contract

__all__ = ["DESIGN", "MAO", "Figure", "Known", "recompute", "reference_contract", "verdicts"]


def recompute() -> list[Figure]:
    return [*papers.figures(), *lifelib.figures(), *basic_term.figures(), *products.figures()]
