"""The price of term cover that maximises profit, when the insurer may default (Mao et al.)."""

from lifegrid.cell_by_cell import FolderModel
from lifegrid.contract import Discounting, checks_of
from lifegrid.models.term_life import declaration

MODEL = FolderModel(
    name="term_life",
    method=1,
    parameters=declaration.Parameters,
    checks=checks_of(*declaration.CHECKS),
    cell_layout=declaration.layout,
    cell_cost=declaration.cost,
    headline=("price", "policies", "insolvency_put", "profit"),
    largest_stderr=declaration.largest_stderr,
    discounting=Discounting(("r", "rate_speed", "rate_mean", "rate_sigma"), declaration.bonds),
)
