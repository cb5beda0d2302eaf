"""A participating endowment in force: the papers' contract, with what real policies have."""

from lifegrid.models.endowment.product import ENDOWMENT
from lifegrid.models.in_force.model import model_of

MODEL = model_of(ENDOWMENT)
