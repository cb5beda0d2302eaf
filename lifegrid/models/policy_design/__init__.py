"""The participation, guarantees and premium that maximise profit (Calidonio-Aguilar and Xu)."""

from lifegrid.cell_by_cell import CellByCell
from lifegrid.contract import checks_of
from lifegrid.models.policy_design import declaration

MODEL = CellByCell(
    name="policy_design",
    method=1,
    parameters=declaration.Parameters,
    checks=checks_of(*declaration.CHECKS),
    cell_layout=declaration.layout,
    cell_cost=declaration.cost,
    headline=("alpha", "fair_value", "single_premium", "annual_premium", "policies", "profit"),
)
