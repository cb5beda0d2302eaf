"""Products that are written outside the package."""

import json
import linecache
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid.inputs.mortality import Source, load
from lifegrid.study import load_study
from tests.independent.in_force import smoothing_option
from tests.inputs.scenarios.test_scenarios import made
from tests.processes import until
from tests.support import assert_same_bits, assert_within, saved

POLICY = {"mortality": "soa:42", "age": 45, "term": 5, "r": 0.04, "sigma": 0.1}
STUDY = {"model": "smoothed", "parameters": POLICY}


@pytest.fixture
def text(cli):
    return cli("init", "product").out


def from_a_notebook(text, cell="<cell 1>"):
    """As IPython runs a cell: in no file, and with its source kept by linecache."""
    linecache.cache[cell] = (len(text), None, text.splitlines(keepends=True), cell)
    exec(compile(text, cell, "exec"), names := {"__name__": "__main__"})
    return names["SMOOTHED"]


@pytest.mark.parametrize("seed", range(4))
def test_the_smoothing_product_against_an_induction(text, seed):
    assert len(text.splitlines()) < 60
    draw = np.random.default_rng(seed).uniform
    terms = {
        "r": draw(0.04, 0.08),
        "sigma": draw(0.1, 0.2),
        "g": draw(0.01, 0.035),
        "buffer_ratio": draw(0, 0.2),
    }
    terms |= {"distribution": draw(0.15, 0.7), "target_ratio": draw(0.05, 0.2)}
    term, penalty = 8 + 4 * seed, 0.02 * (seed % 2)
    held, option = smoothing_option(load(Source("soa:42")).rates(45, term), penalty=penalty, **terms)
    given = POLICY | terms | {"term": term, "surrender_adjustment": -penalty}
    cell = lifegrid.value(from_a_notebook(text), simulation={"paths": 65536}, **given)
    assert_within(cell.liability[0], cell.liability_stderr[0], 100 * held, 0.02)
    assert_within(cell.option_value[-1], cell.option_value_stderr[-1], 100 * option, option)


def test_workers_need_only_lifegrid_and_late_ones_get_the_scenarios(text, processes):
    Path("rules.py").write_text("FLOOR = 0.0\n\n\ndef floored(x):\n    return max(x, FLOOR)\n")
    edited = text.replace("credited) **", "rules.floored(credited)) **").replace(
        "from typing", "import rules\nfrom typing"
    )
    Path("product.py").write_text(edited)
    made(100).to_csv("esg.csv")
    parameters = POLICY | {"r": None, "sigma": None, "scenarios": "esg.csv"}
    document = STUDY | {"parameters": {name: x for name, x in parameters.items() if x is not None}}
    scheduler = processes.scheduler()
    driver = processes.lifegrid(
        "run", saved(document), "--product", "product.py", "-o", "s.zarr", "--scheduler", scheduler.address
    )
    until(lambda: "no workers" in driver.output or driver.poll() is not None)
    processes.worker(scheduler)
    driver.ends_with(0)
    from distributed import Client

    with Client(scheduler.address, set_as_default=False) as client:
        in_notebook = lifegrid.run(document | {"model": from_a_notebook(text)}, client=client)
        assert_same_bits(in_notebook, lifegrid.open("s.zarr"))
        Path("rules.py").write_text(Path("rules.py").read_text().replace("0.0", "0.055"))
        with pytest.raises(lifegrid.InputError, match="the product's source changed"):
            lifegrid.run(document, "s.zarr", product="product.py", client=client)
        changed = lifegrid.run(document, product="product.py", client=scheduler.address)
    assert changed.liability[0] > 1.05 * in_notebook.liability[0]
    assert changed.fingerprint != lifegrid.open("s.zarr").fingerprint


def test_the_store_keeps_the_source_and_reading_it_runs_nothing(text, cli, client):
    Path("product.py").write_text(text + "open('ran', 'w').close()\n")
    assert "--product FILE" in cli("plan", saved(STUDY)).err
    assert not Path("ran").exists()
    lifegrid.run("study.toml", "s.zarr", product="product.py", client=client)
    Path("ran").unlink()
    assert json.loads(lifegrid.open("s.zarr").attrs["study"])["product"]["file"].startswith(text)
    for command in (
        ["show"],
        ["status"],
        ["export", "o.xlsx"],
        ["report", "-o", "o.html"],
        ["compare", "s.zarr"],
    ):
        assert cli(command[0], "s.zarr", *command[1:]).code == 0
    assert not Path("ran").exists()


def test_an_installed_package_offers_its_product(text, monkeypatch, cli):
    Path("our_products.py").write_text(text)
    Path("ours-1.0.dist-info").mkdir()
    Path("ours-1.0.dist-info/METADATA").write_text("Name: ours\nVersion: 1.0\n")
    Path("ours-1.0.dist-info/entry_points.txt").write_text(
        "[lifegrid.products]\nsmoothed = our_products:SMOOTHED\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    assert_same_bits(lifegrid.value("smoothed", **POLICY), lifegrid.value(from_a_notebook(text), **POLICY))
    assert "did you mean smoothed" in cli("init", "smothed").err


def test_closures_defaults_and_tables_go_with_a_product(text):
    more = """
import dataclasses, math
import numpy as np
BONUS = np.array([0.0, 0.5])
def scaled(factor):
    def pays(terms, policy, extra=BONUS[1]):
        return math.fabs(factor * policy.account) + extra * BONUS[1]
    return pays
SMOOTHED = dataclasses.replace(SMOOTHED, on_death=scaled(2.0), on_maturity=scaled(3.0))
"""
    policy = POLICY | {"term": 1, "g": 0.1}
    q, cell = load(Source("soa:42")).rates(45, 1)[0], lifegrid.value(from_a_notebook(text + more), **policy)
    assert cell.liability[0] == pytest.approx(np.exp(-0.04) * (220 * q + 330 * (1 - q) + 0.25))


@pytest.mark.parametrize("table", ["(0.0, 0.25, 0.5)", "[0, 0.25, 1]", "((0.0, 1), (0.25, 1), (0.5, 1))"])
def test_a_formula_may_look_up_a_constant_table(text, table):
    more = f"""
import dataclasses
TERMINAL_BONUS = {table}
def pays(terms, policy):
    return policy.account * (1 + TERMINAL_BONUS[int(terms.term)]{"[0]" * table.startswith("((")})
SMOOTHED = dataclasses.replace(SMOOTHED, on_death=pays, on_maturity=pays)
"""
    cell = lifegrid.value(from_a_notebook(text + more), **POLICY | {"term": 1, "g": 0.1})
    assert cell.liability[0] == pytest.approx(np.exp(-0.04) * 110 * 1.25)


def test_a_formula_that_a_later_cell_has_replaced_gets_a_warning(text):
    product = from_a_notebook(text)
    exec(
        compile("def step(terms, policy, year): return policy", "<cell 2>", "exec"), product.step.__globals__
    )
    with pytest.warns(lifegrid.LifegridWarning, match="step has been defined again"):
        lifegrid.value(product, **POLICY)


def test_python_is_told_which_policy_failed(text):
    product = from_a_notebook(text.replace("max(terms.g,", "max(terms.g / (terms.g > 0.01),"))
    cases = pd.DataFrame({"id": ["fine", "odd"], "g": [0.02, 0.01]})
    with pytest.raises(lifegrid.RunError, match=r"(?s)1 of the cells failed.*case=odd"):
        lifegrid.run({"model": product, "cases": cases, "parameters": POLICY})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("terms.g,", "terms.gee,", "no number named gee\n    product.py, line {line}: credited = max"),
        ("max(terms.g,", "max(sorted({1: 'a'}),", "cannot be compiled.*line {line}: credited"),
        ("max(terms.g,", "max(terms.g +* ", "product.py, line {line}: SyntaxError"),
        (
            "(1 + terms.buffer_ratio)",
            "(1 + terms.buffer)",
            "raised AttributeError.*line {line}: return Policy",
        ),
        ("def step(terms, policy, year)", "def step(policy, year)", "step must be a function of 3 arguments"),
        ('"distribution":', '"sigma":', "cannot be called 'sigma'"),
    ],
)
def test_a_mistake_gets_a_short_message_with_its_line(text, cli, old, new, message):
    Path("product.py").write_text(text.replace(old, new))
    code, _, error = cli("run", saved(STUDY), "--product", "product.py", "-o", "s.zarr")
    line = text[: text.index(old)].count("\n") + 1
    assert re.search(message.replace("{line}", str(line)), error, re.S), error
    assert (code, len(error) < 500, Path("s.zarr").exists()) == (2, True, False)


def test_nan_on_some_paths_names_the_policy_and_the_line(text, cli, client):
    risky = text.replace(
        "assets * (1 + year.portfolio_return)", "assets * math.sqrt(0.2 + year.portfolio_return)"
    )
    Path("product.py").write_text(risky.replace("from typing", "import math\nfrom typing"))
    Path("book.csv").write_text("id,sigma\ncalm,0.01\nwild,0.2\n")
    document = STUDY | {
        "cases": {"file": "book.csv"},
        "parameters": {k: x for k, x in POLICY.items() if k != "sigma"},
    }
    run = ["run", saved(document), "--product", "product.py", "--scheduler", client.scheduler.address]
    code, out, _ = cli(*run, "-o", "s.zarr")
    assert code == 1
    assert re.search(r"1 failed: .*ValueError.*product.py, line \d+: return Policy.*case=wild", out, re.S)


def test_a_products_checks_name_the_row(text):
    more = """
import dataclasses, lifegrid
def sensible(g, age):
    if age > 60 and g > 0:
        raise lifegrid.InputError("no guarantee is sold past 60")
SMOOTHED = dataclasses.replace(SMOOTHED, checks=[sensible])
"""
    Path("book.csv").write_text("age\n50\n65\n")
    parameters = {k: x for k, x in POLICY.items() if k != "age"}
    with pytest.raises(lifegrid.InputError, match="row 3: no guarantee"):
        load_study(
            {"model": from_a_notebook(text + more), "cases": {"file": "book.csv"}, "parameters": parameters}
        )


@pytest.mark.parametrize(
    ("line", "error"),
    [
        (
            "if policy.assets < 0.9 * policy.account:\n        raise ValueError('insolvent')",
            "ValueError: insolvent",
        ),
        ("policy = Policy(policy.account + TABLE[int(terms.term)], policy.assets)", "IndexError"),
    ],
)
@pytest.mark.filterwarnings("error")  # as pytest tells of an exception that was ignored
def test_an_error_on_a_path_is_never_swallowed(text, line, error):
    more = (
        text.replace("    credited =", f"    {line}\n    credited =")
        + "import numpy\nTABLE = numpy.zeros(3)\n"
    )
    with pytest.raises(lifegrid.InputError, match=f"raised {error}.*\n.*line"):
        lifegrid.value(from_a_notebook(more), **POLICY)


def test_a_schedule_has_its_last_year_and_lists_stay_lists(text):
    more = text.replace(
        "on_maturity=account", "on_maturity=on_surrender, derive=lambda terms: {'x': ONE + [2] * 4}"
    )
    product = from_a_notebook("ONE = [1]\n" + more)
    forms = (-0.1, [-0.1] * 4, [-0.1] * 5, {"years": [-0.1], "then": -0.1})
    assert (
        len(
            {
                lifegrid.value(product, surrender_adjustment=form, **POLICY).liability[0].item()
                for form in forms
            }
        )
        == 1
    )


class Aged(NamedTuple):
    years: float


def aged(name, on_surrender, **more):
    """It reads nothing of the market, so it is valued on one path."""
    return lifegrid.Product(
        name=name,
        parameters={"k": lifegrid.Parameter("a number")},
        start=lambda terms: Aged(0.0),
        step=lambda terms, policy, period: Aged(policy.years + 1),
        premium=lambda terms, month: 2.0,
        on_death=lambda terms, policy: 30.0,
        on_surrender=on_surrender,
        on_maturity=lambda terms, policy: 10.0,
        **more,
    )


def book_of(product, ks, **sections):
    parameters = {"mortality": "soa:42", "age": 40, "term": 10, "r": 0.03}
    return {"model": product, "cases": pd.DataFrame({"k": ks}), "parameters": parameters} | sections


def rooted(terms, policy):
    """It fails after k years, and for a k below 20 on the valuation date."""
    return math.sqrt(terms.k - policy.years) + (math.sqrt(terms.k - 20) if policy.years == 0 else 0.0)


ROOTED = aged("rooted", rooted)


@pytest.mark.parametrize("behaviour", ["observed", "optimal"])
def test_a_surrender_value_that_fails_on_one_path_fails_its_policy_alone(behaviour):
    with pytest.raises(lifegrid.RunError, match=r"1 of the cells failed \(first at case=1\).*ValueError"):
        lifegrid.run(book_of(ROOTED, [30, 5], outputs={"behaviours": [behaviour]}), "s.zarr")


def test_a_total_never_takes_a_missing_surrender_value_for_0():
    with pytest.raises(
        lifegrid.RunError, match=r"1 of the cells failed \(first at case=1\).*no surrender value"
    ):
        lifegrid.run(book_of(ROOTED, [30, 15], totals={}), "s.zarr")


def test_a_present_value_may_have_the_name_of_a_flow():
    gross = {"premiums": ("gross premiums", "start", lambda terms, policy, period: period.premium)}
    book = lifegrid.run(book_of(aged("named", None, present_values=gross), [1]))
    assert book.flow.values.tolist() == ["premiums", "deaths", "surrenders", "maturities", "expenses"]
    np.testing.assert_allclose(book.premiums, -book.present_value.sel(flow="premiums"))
    assert (book.premiums > 15).all()
