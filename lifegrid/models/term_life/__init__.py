"""The price of term cover that maximises profit, when the insurer may default (Mao et al.)."""

from lifegrid.cell_by_cell import CellByCell
from lifegrid.contract import Discounting, checks_of
from lifegrid.models.term_life import declaration

_IN_FORCE = ("duration", "duration_months", "issue_date", "valuation_date", "sum_assured", "premium")
_NEW_BUSINESS = (
    "term_life finds the best price for new cover of 1, so this would have no effect. To value term policies "
    'that are in force, use model = "term_assurance"'
)

MODEL = CellByCell(
    name="term_life",
    method=1,
    parameters=declaration.Parameters,
    checks=checks_of(*declaration.CHECKS),
    cell_layout=declaration.layout,
    cell_cost=declaration.cost,
    headline=("price", "policies", "insolvency_put", "profit"),
    largest_stderr=declaration.largest_stderr,
    not_modelled=dict.fromkeys(_IN_FORCE, _NEW_BUSINESS),
    discounting=Discounting(("r", "rate_speed", "rate_mean", "rate_sigma"), declaration.bonds),
)
