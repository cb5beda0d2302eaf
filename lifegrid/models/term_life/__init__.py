"""The price of term cover that maximises profit, when the insurer may default (Mao et al.)."""

from lifegrid.contract import Model
from lifegrid.models.term_life import declaration

MODEL = Model(
    name="term_life",
    method=1,
    parameters=declaration.Parameters,
    checks=declaration.CHECKS,
    layout=declaration.layout,
    cost=declaration.cost,
    headline=("price", "policies", "insolvency_put", "profit"),
    largest_stderr=declaration.largest_stderr,
)
