"""The parameters of every model: who is insured, for how long, and at what death rates."""

from lifegrid.parameters.parameter import Parameter
from lifegrid.parameters.sources import AGE, MortalityTable

_YEARS = (1500, 2500)

LIFE = {
    "age": Parameter("age at issue", AGE.low, AGE.high, whole=True),
    "term": Parameter("years to maturity", 1, 100, whole=True),
    "mortality": Parameter(f"the mortality table: {MortalityTable.forms}", read_as=MortalityTable()),
    "mortality_year": Parameter("the one calendar year whose rates are used", *_YEARS, None, whole=True),
    "issue_year": Parameter("calendar year of issue, to follow the cohort", *_YEARS, None, whole=True),
    "mortality_scale": Parameter("factor on every death rate", 0, 1000, default=1.0),
}
