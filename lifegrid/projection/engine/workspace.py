"""The layout of the memory in which the engine follows one policy on one tile of paths."""

from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.engine.lapses import SERIES_TERMS
from lifegrid.projection.engine.policy import SAVED_ROWS
from lifegrid.projection.product import MOST_STATE

# The shares of policies under one behaviour, on one tile.
SHARES = np.dtype(
    [
        ("in_force", "f8", TILE),
        ("leaving", "f8", TILE),  # the share of this step's survivors that surrenders
        ("going_paid_up", "f8", TILE),  # and the share of the rest that goes paid-up, where they may
    ],
    align=True,
)
# The policies that go paid-up on one anniversary.
COHORT = np.dtype(
    [("saved", "f8", (SAVED_ROWS + MOST_STATE, TILE)), ("in_force", "f8", (3, TILE)), ("hedged", "f8", TILE)],
    align=True,
)
# What else the kernel keeps while it follows one tile.
ROWS = np.dtype(
    [
        ("ones", "f8", TILE),
        ("hedged", "f8", TILE),  # benefits less hedges so far, for a policy that has not surrendered
        ("best", "f8", TILE),  # the most that any choices so far would have ended with
        ("hedge_difference", "f8", TILE),  # the hedges so far if it exercises, less those if it is held
        ("series", "f8", SERIES_TERMS),
        ("lapse_rate", "f8"),  # if all paths have this one, their shares for a step of this length are known
        ("lapse_length", "f8"),
    ],
    align=True,
)


class Workspace(NamedTuple):
    """The memory in which one thread projects its policies."""

    lanes: np.ndarray  # one LANE_DATA
    shares: np.ndarray  # SHARES, by behaviour
    cohorts: np.ndarray  # COHORT, by anniversary
    rows: np.ndarray  # one ROWS
    design: np.ndarray  # one DESIGN
    steps: np.ndarray  # STEP
    first_steps: np.ndarray
