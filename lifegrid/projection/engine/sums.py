"""What the engine is asked to do, and the layout of the sums that it gives back.

Sums are by [behaviour, DISCOUNTED or NOMINAL, year, item, replicate]. Without cash flows there is one year,
and nothing nominal. The items are those named here, and then the product's table of cash flows.
"""

from typing import NamedTuple

HOLD, OBSERVED, OPTIMAL = range(3)
DISCOUNTED, NOMINAL = range(2)
EXITS = 0  # NOMINAL: the share of policies that end
# For `optimal`, DISCOUNTED, in year 0:
CONTROL = 1  # the control variate, to be added to the benefits
UPPER_BOUND = 2  # of the option's value
EXERCISES = 3  # the share of policies that use a right
FIRST_FLOW = 4


class ProjectionFlags(NamedTuple):
    hold: bool  # its benefits are summed anyway, since options are valued against them
    observed: bool
    optimal: bool
    may_surrender: bool  # whether the product has that right
    may_go_paid_up: bool
    cash_flows: bool
