"""Paid-up, resumption and surrender options in a participating endowment (Schmeiser and Wagner)."""

from lifegrid.cell_by_cell import CellByCell
from lifegrid.contract import checks_of
from lifegrid.models.premium_options import declaration

_IN_FORCE = ("duration", "duration_months", "issue_date", "account_value", "sum_assured", "paid_up")
_NEW_BUSINESS = (
    "premium_options prices a contract on its day of issue, from its premium, so this would have no "
    'effect. For policies in force, or with a sum assured, use model = "endowment"'
)
_HELD = "A sensitivity is the change in value for one whole unit of the parameter, with alpha held."

MODEL = CellByCell(
    name="premium_options",
    method=2,
    parameters=declaration.Parameters,
    checks=checks_of(*declaration.CHECKS),
    outputs=declaration.OUTPUTS,
    cell_layout=declaration.layout,
    cell_cost=declaration.cost,
    headline=("alpha", "value"),
    focus={"strategy": ("optimal", "threshold", "best_fixed")},
    largest_stderr=declaration.largest_stderr,
    caveats={"sensitivity": _HELD},
    per_policy=("premium",),
    not_modelled=dict.fromkeys(_IN_FORCE, _NEW_BUSINESS),
)
