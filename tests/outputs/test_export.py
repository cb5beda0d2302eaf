import csv
from pathlib import Path

import pandas as pd

import lifegrid
from tests.support import study


def test_a_carriage_return_in_an_id_does_not_split_its_row():
    cases = pd.DataFrame({"id": ["a\r=1+1", "b"], "count": 1})
    lifegrid.export(lifegrid.run(study(cases={"table": cases})), "out.csv")
    with Path("out.csv").open(newline="") as file:
        assert {row["case"] for row in csv.DictReader(file)} == {"a\r=1+1", "b"}
