"""The contract's terms as arrays by year, and the dates at which its options can be exercised."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.interface import Cell
from lifegrid.models.kinds import by_year
from lifegrid.models.participating import endowment_factors
from lifegrid.models.premium_options.declaration import DATES, OPTIONS, ByYear, Parameters

PAID_UP, SURRENDER, PAID_UP_RESUME, PAID_UP_SURRENDER = range(len(OPTIONS))


class Contract(NamedTuple):
    term: int  # T
    premium: float  # B
    benefit: float  # Y, the basic contract's death benefit
    g: float
    alpha: float
    survival: np.ndarray  # p[t]
    deaths: np.ndarray  # p[t] q[t]
    deposit: np.ndarray  # w[t] B: what a premium adds to the account
    charge: np.ndarray  # w[t] q[t]: the cost of a year's cover of 1
    insurance: np.ndarray  # ins[t]: an endowment of 1, at the guaranteed rate
    annuity: np.ndarray  # ann[t]: premiums of 1, at the guaranteed rate
    on_paid_up: np.ndarray  # 1 + the adjustment at t
    on_resume: np.ndarray
    on_surrender: np.ndarray  # 1 at T, where the account is paid in full
    leverage: np.ndarray  # see `with_leverage`
    slots: np.ndarray  # see `exercise_slots`
    last_date: np.ndarray  # [option, i]: the latest j that has a slot, or 0 if i is not on offer


def contract_of(cell: Cell[Parameters], alpha: float) -> Contract:
    given, term, q, survival = cell.parameters, cell.term, cell.q, cell.survival
    insurance, annuity = map(np.array, endowment_factors(q.tolist(), given.g, term))
    weight = survival[:-1] if given.convention == "published" else np.ones(term)
    slots = exercise_slots(cell)

    def factors(adjustment: ByYear) -> np.ndarray:
        return np.concatenate([[1.0], 1 + by_year(adjustment, term - 1), [1.0]])

    return Contract(
        term=term,
        premium=given.premium,
        benefit=float(given.premium * annuity[0] / insurance[0]),
        g=given.g,
        alpha=alpha,
        survival=survival,
        deaths=survival[:-1] * q,
        deposit=weight * given.premium,
        charge=weight * q,
        insurance=insurance,
        annuity=annuity,
        on_paid_up=factors(given.paid_up_adjustment),
        on_resume=factors(given.resume_adjustment),
        on_surrender=factors(given.surrender_adjustment),
        leverage=np.ones(term + 1),
        slots=slots,
        last_date=((slots >= 0) * np.arange(term + 1)).max(axis=-1),
    )


def with_leverage(contract: Contract, mean_credit: np.ndarray) -> Contract:
    """While the account is below the death benefit, 1 more in it also saves on the cost of cover.

    `leverage[t]` is about how much that adds to its value at t, going by the basic account's mean path.
    It only scales the control variate, so it need not be exact.
    """
    account, at_risk = 0.0, np.zeros(contract.term + 1)
    for t in range(contract.term):
        shortfall = max(contract.benefit - account, 0.0)
        at_risk[t] = contract.charge[t] * (shortfall > 0)
        account = (account + contract.deposit[t] - contract.charge[t] * shortfall) * mean_credit[t]
    return contract._replace(leverage=np.cumprod(1 + at_risk[::-1])[::-1].copy())


def exercise_slots(cell: Cell[Parameters]) -> np.ndarray:
    """slots[option, i, j] numbers the ways to exercise, and is -1 where there is none.

    The first exercise is at i, and the second at j, where T means never. So paid-up alone is (i, T).
    Surrender alone has no second exercise, and is (i, i).
    """
    given, term = cell.parameters, cell.term
    allowed = np.zeros((len(OPTIONS), term + 1, term + 1), bool)
    first, second = np.indices(allowed.shape[1:])
    for name in cell.outputs["options"]:
        option = OPTIONS.index(name)
        first_years, *later_years = (given.years(dates, term) for dates in DATES[name])
        follows = second == (first if option == SURRENDER else term)
        if later_years:
            follows |= np.isin(second, later_years[0]) & (second > first)
        if option == PAID_UP_RESUME and given.max_pause is not None:
            follows &= second - first <= given.max_pause
        allowed[option] = np.isin(first, first_years) & follows
    return np.where(allowed, np.cumsum(allowed).reshape(allowed.shape) - 1, -1)
