"""Capital above the engine: its table, the sums of charges, their errors, and each command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid import InputError, LifegridWarning
from lifegrid.study.parts import load_parts
from tests.outputs.pages import page_data, visit
from tests.support import saved, study

RULES = {"capital": {"rules": "solvency_ii_2027"}}
SPOTS = [0.01, 0.02, 0.025, 0.03]
FIVE = ["mortality", "longevity", "expenses", "lapse", "catastrophe"]
UPPER = [[0, -0.25, 0.25, 0, 0.25], [0, 0, 0.25, 0.25, 0], [0, 0, 0, 0.5, 0.25], [0, 0, 0, 0, 0.25], [0] * 5]


def book(**changes):
    term = pd.DataFrame({"id": ["A", "B"], "age": [40, 60], "premium": [900, 500], "count": [30, 10]})
    fund = {"age": 50, "duration": 1, "account_value": 1e5, "sigma": 0.2}
    parts = {
        "cover": {"model": "term_assurance", "cases": term, "parameters": {"sum_assured": 1e5}},
        "pensions": {"model": "annuity", "parameters": {"age": 80, "income": 9000, "term": 4}},
        "funds": {"model": "unit_linked", "parameters": fund},
    }
    shared = {"mortality": "soa:42", "curve": SPOTS, "term": 3, "expense": 50, "surrender_rates": 0.1}
    document = {"parameters": shared | {"fund_charge": 0.02}, "stresses": {"dear": {"expense": {"times": 2}}}}
    document |= {"simulation": {"paths": 256}, "outputs": {"behaviours": ["observed"]}}
    return document | {"capital": {"rules": "solvency_ii"}, "parts": parts} | changes


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    lifegrid.run(book(), location := str(tmp_path_factory.mktemp("capital") / "book.zarr"))
    return location


@pytest.mark.parametrize(
    ("rules", "cost", "weights"),
    [(None, 0.06, [1, 1, 1, 1]), ("solvency_uk", 0.04, [1, 0.9, 0.81, 0.729])],
)
def test_the_figures_follow_from_the_charges(store, rules, cost, weights):
    figures = lifegrid.capital(store, rules=rules).sel(stress="base")
    by_part = lifegrid.capital(store, "part").sel(stress="base")
    charges = by_part.charge.sum("part").to_pandas().drop("lapse")
    charges.loc["lapse"] = charges.loc[["lapse_up", "lapse_down", "mass_lapse"]].max()
    np.testing.assert_allclose(figures.charge, charges)
    assert (charges[0] > 0).all()

    five = charges.loc[FIVE].to_numpy()
    life_scr = np.sqrt(np.einsum("it,ij,jt->t", five, np.eye(5) + UPPER + np.transpose(UPPER), five))
    np.testing.assert_allclose(figures.life_scr, life_scr)
    np.testing.assert_allclose(figures.diversification, five.sum(axis=0) - life_scr)
    margin = cost * sum(w * life_scr[t] / (1 + SPOTS[t]) ** (t + 1) for t, w in enumerate(weights))
    best = lifegrid.total(store).liability.sel(stress="base").item()
    found = [figures[name].item() for name in ("best_estimate", "risk_margin", "technical_provisions")]
    assert found == pytest.approx([best, margin, best + margin])
    assert figures.risk_margin < by_part.risk_margin.sum(skipna=False)
    assert (by_part.life_scr_stderr.sel(year=0) > 0).values.tolist() == [False, False, True]


def test_stresses_have_their_own_capital(store):
    base, dear = lifegrid.capital(store).charge.sel(risk="expenses").values
    np.testing.assert_allclose(dear, 2 * base)


def test_errors_match_the_spread_over_seeds():
    document = study("unit_linked", outputs={"behaviours": ["observed"]}, surrender_rates=0.1, term=6)
    runs = [
        lifegrid.capital(lifegrid.run(document | {"simulation": {"paths": 256, "seed": seed}} | RULES))
        for seed in range(8)
    ]
    spread = np.std([run.risk_margin.item() for run in runs], ddof=1)
    assert 0.4 < spread / np.mean([run.risk_margin_stderr.item() for run in runs]) < 1.8


def test_commands_give_the_figures_and_their_scope(store, cli):
    figures = lifegrid.capital(store).sel(stress="base")
    for arguments in ([], ["--by", "part"], ["--years"], ["--where", "part=cover"]):
        assert "not the whole Solvency Capital Requirement" in cli("capital", store, *arguments).out
    row = next(line for line in cli("capital", store).out.splitlines() if line.startswith("risk_margin"))
    assert float(row.split()[1]) == pytest.approx(
        figures.risk_margin.item(), abs=figures.risk_margin_stderr.item()
    )
    assert "kept only for the whole book" in cli("capital", store, "--where", "case=A").err

    lifegrid.export(store, "book.xlsx", variables="liability")
    sheets = pd.read_excel("book.xlsx", ["capital", "capital_by_year"])
    today = sheets["capital"].set_index(["stress", "figure"])
    assert today.value["base", "risk_margin"] == pytest.approx(figures.risk_margin.item())
    assert today.notes.str.contains("not the whole").any()
    np.testing.assert_allclose(sheets["capital_by_year"].query("stress == 'base'").life_scr, figures.life_scr)

    lifegrid.report(store, "page.html")
    summary = page_data()["summary"]
    assert dict(summary["cards"])["Surrender value"]["value"] == pytest.approx(1e5)
    _, run_off = summary["sections"][-1]["lines"]["series"][0]
    np.testing.assert_allclose([own["value"] for own in run_off], figures.life_scr)
    assert "not the whole Solvency Capital Requirement" in visit()["summary"]


def test_compare_shows_what_moved_and_a_part_has_its_own_mass_lapse(store):
    document = book()
    document["parts"]["funds"]["capital"] = {"mass_lapse": 0.7}
    results = lifegrid.run(document)
    before, after = (lifegrid.capital(own, "part") for own in (store, results))
    shares = (after.charge / before.charge).sel(
        risk="mass_lapse", year=0, stress="base", part=["cover", "funds"]
    )
    np.testing.assert_allclose(shares, [1, 0.7 / 0.4])
    rows = lifegrid.compare(store, results, total=True).tables[-1].records()
    moved = {row["figure"] for row in rows if float(row["change"])}
    assert {"mass_lapse", "life_scr"} <= moved
    assert moved.isdisjoint(["mortality", "best_estimate"])


def test_a_policy_with_no_value_makes_the_figures_incomplete(cli):
    Path("book.csv").write_text("age\n40\n99\n")
    policy = {"mortality": "soa:42", "r": 0.03, "term": 5, "income": 100}
    document = {"model": "annuity", "cases": {"file": "book.csv"}, "parameters": policy} | RULES
    assert "Incomplete: these figures leave out" in cli("run", saved(document), "-o", "s.zarr").out
    with pytest.warns(LifegridWarning, match="incomplete"):
        assert "1 of 2" in lifegrid.capital("s.zarr").attrs["incomplete"]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (study("term_life") | RULES, "term_life prices a contract on its day of issue"),
        (study("endowment", outputs={"behaviours": ["hold"]}) | RULES, 'must include "observed"'),
        (study("endowment") | {"capital": {}}, "needs rules"),
        (study("endowment") | {"capital": {"rules": "solvency_ii", "cost_of_capital": 6}}, "did you mean 6%"),
        (
            book(parts={"a": {"model": "unit_linked", "capital": {"taper": 1}}}),
            "A part may set only its mass_lapse",
        ),
    ],
)
def test_refusals(document, message):
    with pytest.raises(InputError, match=message):
        load_parts(document)


def test_results_with_no_capital_are_refused():
    with pytest.raises(InputError, match="have no capital"):
        lifegrid.capital(lifegrid.run(study("policy_design")))
