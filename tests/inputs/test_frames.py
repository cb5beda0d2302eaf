import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from lifegrid import InputError
from lifegrid.inputs.curves import Curve
from lifegrid.parameters.sources import MortalityTable, YieldCurve
from lifegrid.pipeline.keys import keys_of
from lifegrid.study.axes import as_json
from lifegrid.study.checking import load_study
from tests.inputs.reading import loaded

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")
CONTRACT = {"convention": "consistent", "sigma": 0.1, "g": 0.01, "alpha": 0.5}
AGES, Q = [40, 41, 42], (0.001, 0.002, 0.004)
SERIES = pd.Series(Q, AGES)
BOTH = pd.DataFrame({"sex": ["F"] * 3 + ["M"] * 3, "age": AGES * 2, "qx": [0.1] * 3 + list(Q)})


@pytest.mark.parametrize(
    "value",
    [
        SERIES,
        SERIES.astype("float32"),
        pd.Series([*Q, None], range(40, 44), dtype="Float64", name="qx"),
        SERIES.to_frame(),
        BOTH[BOTH.sex == "M"],
        {"table": BOTH, "column": "male"},
        {"table": BOTH.set_index(["sex", "age"]).qx, "column": "male"},
        {"table": BOTH.pivot(index="age", columns="sex"), "column": "male"},
        {"table": pd.DataFrame({"m": [100, 200, 400], "f": 0.5}, AGES), "column": "m", "unit": "per_100000"},
        {"table": pd.DataFrame(np.diag(Q), AGES), "rows": "attained_age"},
    ],
    ids=range(10),
)
def test_mortality(value):
    assert loaded(MortalityTable, value).rates(40, 3) == Q


def test_what_the_columns_stand_for():
    frame = pd.DataFrame({1980: Q, 1981: Q}, AGES).rename_axis(columns="birth_year")
    assert loaded(MortalityTable, frame).cohort


DAYS = pd.DataFrame([[9, 9], [3, 4]], pd.to_datetime(["2026-01-05", "2026-01-06"]), [1, 5])


@pytest.mark.parametrize(
    "value",
    [
        pd.Series([0.03, 0.04], [1, 5]),
        pd.Series([0.03, 0.04], ["12M", "5Y"], name="EUR"),
        pd.DataFrame({"maturity": [5, 1], "spot": [0.04, 0.03]}).sort_values("maturity"),
        {"table": DAYS, "date": pd.Timestamp("2026-01-06"), "unit": "percent", "quote": "spot"},
        {"table": DAYS.T.rename_axis("term"), "date": "latest", "unit": "percent"},
        {"table": DAYS.iloc[-1], "unit": "percent"},
    ],
    ids=range(6),
)
def test_curves(value):
    assert loaded(YieldCurve, value) == Curve((1, 5), (0.03, 0.04))


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (BOTH.qx, "may only count its rows"),
        (SERIES.rename("improvement"), "needs a column of death probabilities"),
        (SERIES[:0], "is empty"),
        (BOTH[3:].rename(columns={"age": "years old"}), "its index or its column 'years old'"),
        ({"file": SERIES}, "under the key table"),
        ({"table": "a.csv"}, "under the key file"),
        ({"table": SERIES, "sheet": "a"}, "unknown key sheet"),
    ],
    ids=range(7),
)
def test_faults(value, reason):
    with pytest.raises(InputError, match=reason):
        loaded(MortalityTable, value)


def study(*tables, curve=None):
    life = {"age": 40, "term": 3, "curve": curve or pd.Series([0.03], [1])}
    return load_study(
        {"model": "premium_options", "grid": {"mortality": list(tables)}, "parameters": life | CONTRACT}
    )


def test_frames_on_an_axis_and_in_the_fingerprint():
    first = study(SERIES, {"table": SERIES * 2, "unit": "plain"})
    labels = first.axes[0].labels
    assert len(set(labels)) == 2
    assert max(map(len, labels)) < 40
    assert len(json.dumps(first.describe())) < 2000
    assert first.fingerprint == study(SERIES.copy(), {"table": SERIES * 2, "unit": "plain"}).fingerprint
    assert first.fingerprint != study(SERIES, {"table": SERIES * 2.001, "unit": "plain"}).fingerprint
    with pytest.raises(InputError, match="repeats"):
        study(SERIES, SERIES.copy())


def test_a_parsed_frame_is_a_plain_copy():
    series = SERIES.copy()
    source = MortalityTable().parse(series)
    series[40] = 0.5
    again = pickle.loads(pickle.dumps(source))
    assert (again, hash(again), as_json(again)) == (source, hash(source), source.file)
    assert MortalityTable().load(again, ".").rates(40, 3) == Q


def test_a_cell_is_that_of_the_same_rates_written_out():
    given = study(SERIES)
    written = study({"first_age": 40, "q": Q}, curve=[[1, 0.03]])
    first, second = (keys_of(own.model, own.shared_key, own.cells())[0] for own in (given, written))
    assert first == second


def test_pandas_is_not_imported_without_need():
    code = "import sys, lifegrid.parameters.sources as s; s.YieldCurve().parse([0.03]); "
    code += "print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
