"""A product runs exactly as it was written, or is refused."""

import dataclasses
import importlib
import json
import math
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import lifegrid
from lifegrid.outputs.basis import death_rates
from lifegrid.projection.compiler.capture import capture
from lifegrid.projection.compiler.fingerprint import fingerprint
from lifegrid.study import load_study
from tests.projection.test_own_products import from_a_notebook
from tests.support import ROOT, assert_within

# With no deaths and no interest, a policy is worth just what it pays at maturity.
POLICY = {"age": 40, "term": 4, "r": 0.0, "sigma": 0.2, "mortality": {"first_age": 40, "q": [0.0] * 10}}
HOLD = {"outputs": {"behaviours": ["hold"]}, "simulation": {"paths": 1024}}
TEXT = """import math
from typing import NamedTuple
import numpy as np
from lifegrid import Parameter, Product
class Policy(NamedTuple):
    account: float
    fund: float
def start(terms): return Policy(100.0, 1.0)
def step(terms, policy, year): return Policy(policy.account, policy.fund * (1 + year.portfolio_return))
def account(terms, policy): return policy.account
on_maturity, more = account, {}
# own
SMOOTHED = Product(**dict(name="own", parameters={}, start=start, step=step, on_death=account,
                          on_surrender=account, on_maturity=on_maturity) | more)
"""


def text_with(own):
    return TEXT.replace("# own", own)


def worth(own, **changes):
    product = from_a_notebook(text_with(own))
    return float(lifegrid.value(product, **POLICY | HOLD | changes).liability[0])


def run(product, store=None, **more):
    document = {"model": "own", "parameters": POLICY} | HOLD
    return lifegrid.run(document, store, product=product, **more)


def opening(study):
    """The account that `start` gives, which needs no compiling."""
    return study.model.builder.one(study.cells(), 0).policies.state[0, 0]


def pays(expression):
    return f"def on_maturity(terms, policy):\n    return {expression}"


def test_products_that_other_processes_compiled_keep_their_own_machine_code():
    """Each is compiled by a new process, into the shared cache. A third loads both, and a built-in one."""
    unique = int.from_bytes(os.urandom(3))  # so that neither is in the cache already
    for name, factor in (("a", 2), ("b", 3)):
        Path(f"{name}.py").write_text(text_with(pays(f"policy.account * {factor} + 0 * {unique}")))
    Path("go.py").write_text(f"""
import importlib, sys, lifegrid
for name in sys.argv[1:]:
    own = {{"single_premium": 7, "sigma": 0}} if name == "unit_linked" else {{}}
    model = name if own else importlib.import_module(name).SMOOTHED
    print(round(float(lifegrid.value(model, **{POLICY | HOLD} | own).liability[0]), 9))
""")

    def process(*names):
        done = subprocess.run([sys.executable, "go.py", *names], capture_output=True, text=True, check=True)
        return json.loads(f"[{','.join(done.stdout.split())}]")

    assert process("a") + process("b") == [200, 300]
    assert process("a", "b", "unit_linked") == [200, 300, 0]


def test_a_worker_that_outlives_an_edit_runs_the_new_product(processes):
    processes.worker(scheduler := processes.scheduler())
    for factor in (2, 3):
        Path("product.py").write_text(text_with(pays(f"policy.account * {factor}.5")))
        assert run("product.py", client=scheduler.address).liability[0] == 100 * factor + 50


@pytest.mark.parametrize(
    "edited",
    [
        "def on_maturity(terms, policy):\n    if G:\n        x = 1\n        x = 2\n    return G / 100",
        "def on_maturity(terms, policy):\n    if G:\n        x = 1\n    x = 2\n    return G",
    ],
)
def test_a_module_that_was_edited_after_its_import_is_refused(edited, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    first = "def on_maturity(terms, policy):\n    if G:\n        x = 1\n        x = 2\n    return G"
    Path("mine.py").write_text(text_with(f"G = 2.0\n{first}"))
    mine = importlib.import_module("mine")
    Path("mine.py").write_text(text_with(f"G = 0.25\n{edited}"))
    with pytest.raises(lifegrid.InputError, match=r"on_maturity has been edited .* importlib.reload"):
        load_study({"model": mine.SMOOTHED, "parameters": POLICY})
    load_study({"model": importlib.reload(mine).SMOOTHED, "parameters": POLICY})


@pytest.mark.parametrize(
    "own",
    [
        "from tariff import OPENING\ndef start(terms): return Policy(OPENING, 1.0)",
        "def start(terms):\n    from tariff import OPENING\n    return Policy(OPENING, 1.0)",
        "import tariff\ndef start(terms): return Policy(getattr(tariff, 'OPENING', 1.0), 1.0)",
        "def start(terms):\n    import math, tariff.rates\n    return Policy(tariff.rates.OPENING, math.e)",
    ],
)
def test_each_file_gets_the_package_that_is_beside_it_now(own):
    prints = set()
    for folder, amount in (("2025", 100.0), ("2026", 200.0), ("2025", 300.0)):
        Path(folder, "tariff").mkdir(parents=True, exist_ok=True)
        Path(folder, "tariff/__init__.py").write_text("from .rates import OPENING")
        Path(folder, "tariff/rates.py").write_text(f"OPENING = {amount}")
        Path(folder, "product.py").write_text(text_with(own))
        study = load_study({"model": "own", "parameters": POLICY}, product=f"{folder}/product.py")
        assert opening(study) == amount
        prints.add(study.fingerprint)
    assert len(prints) == 3


@pytest.mark.parametrize("shared", ["{0: 100.0}", "[100.0]", "np.array([100.0])"])
def test_formulas_share_what_python_would_share(shared):
    own = f"""SHARED = {shared}
def derive(terms):
    SHARED[0] = 5.0 * terms.age
    return {{}}
def start(terms): return Policy(SHARED[0], 1.0)
more = dict(derive=derive)"""
    assert opening(load_study({"model": from_a_notebook(text_with(own)), "parameters": POLICY})) == 200


def test_what_one_policy_leaves_behind_never_reaches_the_next():
    own = """SEEN = {}
def start(terms): return Policy(SEEN.setdefault(terms.age, 10.0 * terms.age), 1.0)"""
    document = {"model": from_a_notebook(text_with(own)), "grid": {"age": [40, 41]}} | HOLD
    parameters = {name: value for name, value in POLICY.items() if name != "age"}
    assert lifegrid.run(document | {"parameters": parameters}).liability.values.tolist() == [[400], [410]]


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (pays("policy.account * 10 ** -int(terms.term)"), "line 13: return.*\n.*must be whole"),
        (
            "def on_maturity(t, p):\n    f = 1\n    for k in range(1, 26):\n        f *= k\n    return f",
            r"line 15: f \*= k\n.*64 bits",
        ),
        (pays("max(policy.account, math.sqrt(policy.account - 300))"), "ValueError.*\n.*line 13"),
        (pays("min(policy.account, 1 / (policy.account - 100))"), "ZeroDivisionError.*\n.*line 13"),
        (pays("1.0 if math.log(policy.account - 300) > 0 else 2.0"), "ValueError.*\n.*line 13"),
        (
            pays("1.0 if terms.cap is None else 2.0")
            + "\nmore = dict(parameters={'cap': Parameter('', default=None)})",
            "(?s)gives 1.0 as plain Python, but 2 when.*line 12.*math.isnan",
        ),
        (pays("terms.q[2]"), "this policy year's number.*\n.*line 13"),
        ("import random\n" + pays("random.random()"), "line 14: a formula cannot use random.random"),
        ("def start(terms): return Policy(np.random.default_rng().random(), 1.0)", "two different answers"),
        (
            "N = []\ndef start(terms):\n    N.append(1)\n    return Policy(len(N), 1.0)",
            "two different answers",
        ),
        (
            "def start(terms): return Policy(float(open('x').read()), 1.0)",
            "cannot use open.*outside the formula",
        ),
        (
            "import datetime\ndef start(terms): return Policy(datetime.date.today().year, 1.0)",
            "cannot be repeated",
        ),
        (
            "X = 1.0\ndef start(terms):\n    global X\n    X = 2.0\n    return Policy(X, X)\n" + pays("X"),
            "start assigns to X",
        ),
        (
            "X = np.ones(1)\ndef start(terms):\n    X[0] = 2.0\n    return Policy(1.0, 1.0)\n" + pays("X[0]"),
            "changes X as it runs",
        ),
        (
            "class Policy(Policy):\n    def __new__(cls, a, b): return tuple.__new__(cls, (2 * a, b))",
            "Policy defines __new__",
        ),
        ("more = dict(derive=lambda terms: {'term': 2})", "derive changes term"),
        ("more = dict(derive=lambda terms: {'q': [1.5] * 4})", "q that is not from 0 to 1"),
    ],
)
def test_what_would_not_run_as_written_is_refused(own, message):
    with pytest.raises(lifegrid.InputError, match=message):
        worth(own)


def test_an_error_that_max_would_hide_is_found_on_the_rarest_path():
    """The rehearsal's 128 paths never fall so far."""
    own = pays("max(policy.account, math.sqrt(policy.fund - 0.2))")
    load = {"model": from_a_notebook(text_with(own)), "parameters": POLICY} | HOLD
    study = load_study(load)
    study.model.rehearse(study.cells())
    with pytest.raises(lifegrid.InputError, match=r"ValueError.*\n.*line 13"):
        worth(own, simulation={"paths": 65536})


def test_an_error_in_on_paid_up_outlives_the_next_step():
    own = """KEPT = (0.5,)
def step(terms, policy, year): return Policy(100.0, policy.fund + 1)
more = dict(premium=lambda terms, month: 1.0, on_paid_up=lambda t, p: Policy(KEPT[int(p.fund)], p.fund))"""
    document = {"model": from_a_notebook(text_with(own)), "parameters": POLICY}
    with pytest.raises(lifegrid.RunError, match=r"(?s)2 of the cells failed.*IndexError"):
        lifegrid.run(document | {"grid": {"paid_up_rates": [0, 0.1, 0.2]}})


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (
            "import functools\n@functools.cache\ndef twice(x): return 2.0 * x\n"
            "def start(terms): return Policy(np.random.default_rng(1).integers(700, 701), 1.0)\n"
            "def on_maturity(terms, policy):\n    from math import sqrt\n"
            "    return twice(policy.account) * 10 ** -2 + sqrt(terms.term)",
            16,
        ),
        (
            pays(
                "max(policy.account, terms.cap, 3) + 2**3 // 3 + round(2.675 * policy.account / 100, 2) // 1"
            )
            + "\nmore = dict(parameters={'cap': Parameter('', default=None)})",
            104,
        ),
        ("more = dict(on_surrender=lambda terms, policy: policy.account / (terms.term - 4))", 100),
    ],
)
def test_what_python_and_machine_code_agree_on_is_valued(own, expected):
    assert worth(own) == expected


def test_derive_may_replace_the_rates_and_the_store_records_them():
    own = (
        pays("0.0")
        + "\nmore = dict(derive=lambda t: {'q': [0.5, 0, 0, 0], 'surrender_rates': 0.5, 'expense': 9})"
    )
    with pytest.warns(lifegrid.LifegridWarning, match="changes expense, but only its own formulas"):
        results = lifegrid.run({"model": from_a_notebook(text_with(own)), "parameters": POLICY})
    assert results.liability.values[:2].tolist() == [50, 50 + 50 * (1 - 0.5**3)]
    assert death_rates(results).frame["q"].tolist() == [0.5, 0, 0, 0]


def test_a_fingerprint_changes_only_when_the_numbers_could():
    own = (
        "G = 2.0\n"
        + pays("G * policy.account")
        + "\nmore = dict(parameters={'x': Parameter('a', 0, 1, 0.5)})"
    )

    def of(old="", new=""):
        text = text_with(own)
        assert old in text
        Path("product.py").write_text(text.replace(old, new) if old else text)
        return load_study({"model": "own", "parameters": POLICY}, product="product.py").fingerprint

    as_object = load_study({"model": from_a_notebook(text_with(own)), "parameters": POLICY}).fingerprint
    assert as_object == of()
    for same in [
        ("return G *", '"""Words."""\n\n    return (G)  *'),
        (
            "def on_maturity(terms, policy):",
            "# a note\ndef on_maturity(terms, policy: Policy) -> float:  # more",
        ),
        ("'a', 0, 1", "'b', 0, 0.9"),
        ("more = dict(", "more = dict(monthly=False, checks=[lambda age: None], "),
    ]:
        assert of(*same) == as_object, same
    changes = [
        ("2.0", "2.5"),
        ("G *", "G +"),
        ("0.5", "0.25"),
        ("more = dict(", "more = dict(monthly=True, "),
    ]
    assert len({as_object, *(of(*change) for change in changes)}) == 5


def test_a_new_optional_field_changes_no_fingerprint():
    """A text from before a field was added is one that lacks it."""
    text = capture(from_a_notebook(TEXT)).text
    older = json.loads(text)
    optional = {field.name for field in dataclasses.fields(lifegrid.Product) if field.default is None}
    older["product"]["with"] = [
        pair for pair in older["product"]["with"] if pair[0] not in optional or pair[1]
    ]
    assert json.dumps(older) != text
    assert fingerprint(json.dumps(older)) == fingerprint(text)


@pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
@pytest.mark.parametrize("model", ["endowment", "unit_linked", "bonus"])
def test_half_finished_stores_of_4221003_resume(model):
    shutil.copytree(ROOT / "tests" / "store" / "half_finished", ".", dirs_exist_ok=True)
    zipfile.ZipFile("stores.zip").extractall()
    before, product = lifegrid.open(f"{model}.zarr").load(), "product.py" if model == "bonus" else None
    assert before.status.values.tolist() == [1, 1, 0, 0]
    if product:
        Path(product).write_text(Path(product).read_text().replace("0.5}", "0.6}"))
        with pytest.raises(lifegrid.InputError, match="the product's source changed"):
            lifegrid.run(f"{model}.toml", f"{model}.zarr", product=product)
        Path(product).write_text(Path(product).read_text().replace("0.6}", "0.5}").replace("# the", "# a"))
    after = lifegrid.run(f"{model}.toml", f"{model}.zarr", product=product)
    fresh = lifegrid.run(f"{model}.toml", product=product)
    assert set(after.data_vars) == set(before.data_vars) == set(fresh.data_vars)
    for name in before.data_vars:
        assert after[name][:2].values.tobytes() == before[name][:2].values.tobytes()
        assert after[name][2:].values.tobytes() == fresh[name][2:].values.tobytes()
    assert_within(
        before.liability[:2], math.sqrt(2) * before.liability_stderr[:2], fresh.liability[:2].values
    )
    assert np.all(after.status == 1)
