"""What the engine is given: policies of one product, as arrays with a row for each."""

from typing import NamedTuple

import numpy as np


class Policies(NamedTuple):
    """Policies that are in force. Rows are padded to the longest, and what the padding holds is undefined."""

    terms: np.ndarray  # [policy, policy year from issue, term]. The first term is q
    state: np.ndarray  # [policy, field], on the valuation date
    months: np.ndarray  # since issue
    term: np.ndarray  # years from issue to maturity
    premiums: np.ndarray  # [policy, step from the valuation date]
    paid_up_rates: np.ndarray  # [policy, policy year from issue]
    expense: np.ndarray
    expense_inflation: np.ndarray
    for_life: np.ndarray  # whether q is 1 in the last year, under any shock
