"""Paid-up, resumption and surrender options in a participating endowment (Schmeiser and Wagner)."""

from lifegrid.models.interface import Model
from lifegrid.models.premium_options import declaration

MODEL = Model(
    name="premium_options",
    method=2,
    parameters=declaration.Parameters,
    checks=declaration.CHECKS,
    outputs=declaration.OUTPUTS,
    layout=declaration.layout,
    cost=declaration.cost,
    headline=("alpha", "value"),
    focus={"strategy": ("optimal", "threshold", "best_fixed")},
    largest_stderr=declaration.largest_stderr,
)
