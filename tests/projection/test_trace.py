"""The plain-Python trace against the compiled engine."""

import io

import pandas as pd
import pytest

import lifegrid
from tests.support import saved, study

BUSY = {"paid_up_rates": 0.1, "surrender_rates": [0.3, 0.1] * 6, "surrender_response": 4, "expense": 30}
BUSY |= {"rate_sigma": 0.02, "rate_speed": 0.1, "outputs": {"rights": ["surrender", "paid_up"]}}


@pytest.mark.parametrize("model", ["endowment", "unit_linked"])
@pytest.mark.parametrize("behaviour", ["hold", "observed", "optimal"])
def test_discounted_flows_add_up_to_the_engines_value(model, behaviour):
    document = study(model, **BUSY)
    for path in (None, 1, 2, 777, 4096):
        steps = lifegrid.trace(document, path=path, behaviour=behaviour)
        at_start, at_end = steps.premiums + steps.expenses, steps.deaths + steps.surrenders + steps.maturities
        discounted = (at_start * steps.discount_start + at_end * steps.discount_end).sum()
        assert [discounted, steps.present_value.sum()] == pytest.approx(
            [steps.attrs["liability"]] * 2, rel=1e-11
        )
        assert (steps.dying + steps.surrendering + steps.maturing).sum() == pytest.approx(1)
    cell = lifegrid.value(model, outputs=document["outputs"], **document["parameters"]).sel(
        behaviour=behaviour
    )
    forward = lifegrid.trace(document, behaviour=behaviour).present_value.sum()
    assert forward == pytest.approx((cell.liability - cell.time_value).item(), rel=1e-11)


def test_the_numbered_paths_are_those_that_are_valued():
    document = study("endowment", simulation={"paths": 128})
    traced = [lifegrid.trace(document, path=path).present_value.sum() for path in range(1, 129)]
    cell = lifegrid.value("endowment", simulation={"paths": 128}, **document["parameters"])
    assert sum(traced) / 128 == pytest.approx(cell.liability.sel(behaviour="observed").item(), rel=1e-12)


def test_the_command(cli):
    pd.DataFrame({"id": ["A", "B"], "age": [30, 50]}).to_csv("book.csv", index=False)
    file = saved(study("endowment", cases={"file": "book.csv"}, age=None, stresses={"x": {"g": 0}}))
    code, out, error = cli("trace", file, "--where", "case=B")
    steps = pd.read_csv(io.StringIO(out))
    assert (code, steps.end.tolist()[:2]) == (0, [0.5, 1.5])
    assert error.count(f"{steps.present_value.sum():.6f}") == 2
    assert cli("trace", file, "--where", "case=B", "-o", "t.xlsx").code == 0
    pd.testing.assert_frame_equal(pd.read_excel("t.xlsx"), steps, check_dtype=False)
    assert "--where case=A" in cli("trace", file).err
    assert "from 1 to 4,096" in cli("trace", file, "--where", "case=B", "--path", 0).err
    assert cli("trace", saved(study())).code == 2
