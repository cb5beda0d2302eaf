"""The participation, guarantees and premium that maximise profit (Calidonio-Aguilar and Xu)."""

from lifegrid.contract import Model
from lifegrid.models.policy_design import declaration

MODEL = Model(
    name="policy_design",
    method=1,
    parameters=declaration.Parameters,
    checks=declaration.CHECKS,
    layout=declaration.layout,
    cost=declaration.cost,
    headline=("alpha", "fair_value", "single_premium", "annual_premium", "policies", "profit"),
)
