"""The contract's terms by year, and the dates at which its options can be exercised.

Every way to exercise is a pair of dates (i, j): a first exercise at i, and a second at j. A date of T is
never, so paid-up alone and surrender alone are (i, T).
"""

from typing import NamedTuple

import numpy as np

from lifegrid.cell_by_cell import Cell
from lifegrid.models.premium_options.declaration import DATES, OPTIONS, Parameters
from lifegrid.parameters.kinds import by_year
from lifegrid.products._participating import endowment_factors

PAID_UP, SURRENDER, PAID_UP_RESUME, PAID_UP_SURRENDER = range(len(OPTIONS))
TWO_STEP = (PAID_UP_RESUME, PAID_UP_SURRENDER)

# The terms at time t.
TERMS = np.dtype(
    [
        ("survival", "f8"),  # p[t]
        ("deaths", "f8"),  # p[t] q[t]
        ("deposit", "f8"),  # w[t] B: what a premium adds to the account
        ("charge", "f8"),  # w[t] q[t]: the cost of a year's cover of 1
        ("cover_per_unit", "f8"),  # 1 / ins[t]: the death benefit that 1 buys, at the guaranteed rate
        ("premiums", "f8"),  # B ann[t]: the premiums still due, at the guaranteed rate
        ("on_paid_up", "f8"),  # 1 + the adjustment
        ("on_resume", "f8"),
        ("on_surrender", "f8"),  # 1 at T, where the account is paid in full
        ("control_scale", "f8"),  # see `with_control_variate`
        ("deadline", "i8", len(OPTIONS)),  # by option: the latest j after a first exercise now, or 0 if none
    ]
)


class Contract(NamedTuple):
    term: int  # T
    premium: float  # B
    benefit: float  # Y, the basic contract's death benefit
    g: float
    alpha: float
    terms: np.ndarray  # [t]
    offered: np.ndarray  # [option, i, j]


def contract_of(cell: Cell[Parameters], alpha: float) -> Contract:
    given, term, q, survival = cell.parameters, cell.term, cell.q, cell.survival
    (insurance,), (annuity,) = endowment_factors(q[None], given.g, term, term)
    weight = survival[:-1] if given.convention == "published" else np.ones(term)
    offered = _offered(cell)

    terms = np.zeros(term + 1, TERMS)
    terms["survival"], terms["deaths"][:-1] = survival, survival[:-1] * q
    terms["deposit"][:-1], terms["charge"][:-1] = weight * given.premium, weight * q
    terms["cover_per_unit"], terms["premiums"] = 1 / insurance, given.premium * annuity
    for event in ("paid_up", "resume", "surrender"):
        terms[f"on_{event}"] = [1, *(1 + by_year(getattr(given, f"{event}_adjustment"), term - 1)), 1]
    terms["deadline"] = (offered * np.arange(term + 1)).max(axis=-1).T
    benefit = float(given.premium * annuity[0] / insurance[0])
    return Contract(term, given.premium, benefit, given.g, alpha, terms, offered)


def with_control_variate(contract: Contract, mean_credit: np.ndarray) -> Contract:
    """Set `control_scale`, which scales the control variate. It need not be exact, and 0 turns that off.

    While the account is below the death benefit, 1 more in it also saves on the cost of cover.
    `control_scale` is about how much that adds to its value, going by the basic account's mean path.
    """
    terms, account, at_risk = contract.terms.copy(), 0.0, np.zeros(contract.term + 1)
    for t, (deposit, charge, credit) in enumerate(zip(terms["deposit"], terms["charge"], mean_credit)):
        shortfall = max(contract.benefit - account, 0.0)
        at_risk[t] = charge * (shortfall > 0)
        account = (account + deposit - charge * shortfall) * credit
    terms["control_scale"] = np.cumprod(1 + at_risk[::-1])[::-1]
    return contract._replace(terms=terms)


def without_control_variate(contract: Contract) -> Contract:
    terms = contract.terms.copy()
    terms["control_scale"] = 0.0
    return contract._replace(terms=terms)


def _offered(cell: Cell[Parameters]) -> np.ndarray:
    """Which pairs of exercise dates the study allows, as a mask by [option, i, j]."""
    given, term = cell.parameters, cell.term
    offered = np.zeros((len(OPTIONS), term + 1, term + 1), bool)
    for name in cell.outputs["options"]:
        first, *later = (given.years(dates, term) for dates in DATES[name])
        offered[OPTIONS.index(name)][np.ix_(first, [*(later[0] if later else ()), term])] = True
    i, j = np.indices(offered.shape[1:])
    if given.max_pause is not None:
        offered[PAID_UP_RESUME] &= j - i <= given.max_pause
    return offered & (j > i)
