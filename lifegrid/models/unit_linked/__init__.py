"""A unit-linked policy with guarantees on death and at maturity, in monthly steps."""

from lifegrid.models.in_force.model import model_of
from lifegrid.models.unit_linked.product import UNIT_LINKED

MODEL = model_of(UNIT_LINKED)
