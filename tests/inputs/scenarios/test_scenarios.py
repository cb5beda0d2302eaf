"""Scenario files, and values on them."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid import InputError, LifegridWarning
from lifegrid.projection.valuation.scenarios import Scenarios
from lifegrid.study import load_study
from tests.support import ENDOWMENT, NO_MARKET, assert_within, saved, study

POLICY = ENDOWMENT | NO_MARKET | {"duration": 7}


def made(count=8, years=5, drift=0.0, antithetic=False):
    """A Black-Scholes set in the long layout."""
    draws = np.random.default_rng(count).standard_normal((count, years))
    if antithetic:
        draws[1::2] = -draws[::2]
    logs = np.pad(np.cumsum(0.03 + drift - 0.005 + 0.1 * draws, axis=1), [(0, 0), (1, 0)])
    scenario, time = np.indices(logs.shape).reshape(2, -1)
    columns = {"scenario": scenario + 1, "time": time, "deflator": np.exp(-0.03 * time)}
    return pd.DataFrame(columns | {"index": np.exp(logs).ravel(), "rate": np.expm1(0.03)})


def read(source):
    return Scenarios().load(Scenarios().parse(source), ".")


def wide(frame, name):
    return frame.pivot(index="scenario", columns="time", values=name)


def test_every_layout_reads_the_same():
    frame = made()
    frame.sample(frac=1, random_state=0).to_csv("shuffled.csv", index=False)
    frame.to_parquet("a.parquet")
    frame.to_excel("a.xlsx", startrow=2, index=False)
    frame.to_csv("german.csv", sep=";", decimal=",", encoding="utf-16")
    frame[frame.time > 0].assign(index=100 * frame["index"]).to_csv("from_1.csv", index=False)
    other = {"Trial": frame.scenario, "Month": 12 * frame.time, "CashIndex": 100 / frame.deflator}
    other |= {"ESG.Assets(Fund, 1)": frame["index"], "bond_price": 1 / (1 + frame.rate)}
    pd.DataFrame(other).to_csv("moodys.csv", index=False)
    frame.assign(rate=100 * frame.rate).rename(columns={"rate": "Rate (%)"}).to_csv(
        "percent.csv", index=False
    )
    for name in ("deflator", "index", "rate"):
        wide(frame, name).to_csv(f"{name}.csv")
        wide(frame, name).rename(columns=lambda t: f"{12 * t}M").to_excel(f"{name}.xlsx", index=False)
    sources = ["shuffled.csv", "a.parquet", "a.xlsx", "german.csv", "from_1.csv", "percent.csv", frame]
    sources.append({"file": "moodys.csv", "columns": {"index": "ESG.Assets(Fund,1)"}})
    sources += [{name: f"{name}.{end}" for name in ("deflator", "index", "rate")} for end in ("csv", "xlsx")]
    sources.append({name: wide(frame, name) for name in ("deflator", "index", "rate")})
    for source in sources:
        found = read(source)
        assert found.years.tolist() == [0, 1, 2, 3, 4, 5]
        for name in ("deflator", "index", "rate"):
            np.testing.assert_allclose(getattr(found, name)[1:], wide(frame, name).T[1:], rtol=1e-12)


@pytest.mark.parametrize(
    ("harm", "reason"),
    [
        (lambda frame: frame.drop(columns="deflator"), "no deflator.*NAIC"),
        (lambda frame: frame.drop(columns="index"), "no column index"),
        (lambda frame: frame.drop(index=9), "scenario 2 has no row for time 3"),
        (lambda frame: pd.concat([frame, frame[9:10]]), "scenario 2 has 2 rows"),
        (
            lambda frame: frame.assign(index=frame["index"].mask(frame.index == 9)),
            "2, at 3 years: index is missing",
        ),
        (lambda frame: frame.astype(object).replace(0, "x"), "row 2, column time: 'x' is not a number"),
        (lambda frame: frame.assign(index=frame["index"] - 1), "index is 0, which is not above 0"),
        (lambda frame: frame.assign(time=frame.time + 1), "Count its dates from 0"),
        (lambda frame: frame.assign(rate=3.0), "seem to be in percent"),
        (lambda frame: frame.assign(time=frame.time + 2026), "count from the valuation date"),
        (lambda frame: frame[frame.time > 0].assign(index=37.0), "no time 0"),
    ],
)
def test_faults(harm, reason):
    harm(made()).to_csv("esg.csv", index=False)
    with pytest.raises(InputError, match=f"esg.csv: .*{reason}"):
        read("esg.csv")


def test_steps_that_may_be_months_get_a_warning():
    steps = made(100, 24).drop(columns="rate").rename(columns={"time": "Timestep"})
    with pytest.warns(LifegridWarning, match="Timestep runs to 24, and was read as years"):
        read({"table": steps, "columns": {"time": "Timestep"}})


@pytest.mark.parametrize(
    ("form", "extra"), [("{}", "Central"), ("{}", ""), ("S{}", "Mean"), ("S{}", "Std dev")]
)
def test_a_summary_is_no_scenario(form, extra):
    frame = made()
    frame["scenario"] = [form.format(k) if k < 8 else extra for k in frame.scenario]
    for name in ("deflator", "index"):
        wide(frame, name).to_csv(f"{name}.csv")
    for source in (frame, {"deflator": "deflator.csv", "index": "index.csv"}):
        with pytest.raises(InputError, match=f"{extra!r} among its scenarios|names no scenario"):
            read(source)


def test_series_must_match():
    wide(made(8), "deflator").to_csv("d.csv")
    wide(made(9), "index").to_csv("i.csv")
    with pytest.raises(InputError, match="different numbers of scenarios: 8 and 9"):
        read({"deflator": "d.csv", "index": "i.csv"})


def test_a_set_that_is_not_risk_neutral_gets_a_warning(cli):
    with warnings.catch_warnings(action="error"):
        read(made(1000))
    made(1000, drift=0.02).to_csv("esg.csv", index=False)
    with pytest.warns(LifegridWarning, match="fails the martingale test: at 5 years"):
        out = cli("scenarios", "esg.csv").out
    assert "1,000 scenarios, yearly to 5 years" in out
    assert re.search(r"^ *5 +0.860708 +3.045% +(9\.[89]|10\.[012]).*FAILS", out, re.M)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"duration": 7.5}, "needs month 6.*monthly file, or set round_duration = true"),
        ({"duration": 6}, "6 years left.*ends at 5"),
        ({"r": 0.03}, "replace all market parameters, so r"),
        (
            {"surrender_response": 1, "scenarios": made().drop(columns="rate")},
            "surrender_response needs rates",
        ),
    ],
)
def test_what_a_set_cannot_value_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        lifegrid.value("endowment", **POLICY | {"scenarios": made()} | changes)


def test_the_remedies_work():
    rounded = lifegrid.value("endowment", **POLICY | {"duration": 7.4}, round_duration=True, scenarios=made())
    with pytest.warns(LifegridWarning, match="cannot see rates"):
        blind = lifegrid.value("endowment", **POLICY, scenarios=made().drop(columns="rate"))
    np.testing.assert_allclose(rounded.liability[:2], blind.liability[:2], rtol=1e-12)


@pytest.mark.parametrize("count", [5, 1000, 4999])
def test_each_scenario_counts_once(count):
    """With no deaths and no guarantee, the policy pays the index."""
    frame = made(count)
    policy = POLICY | {
        "mortality_scale": 0,
        "g": -0.5,
        "alpha": 1,
        "premium": 0,
        "expense": 0,
        "account_value": 1,
    }
    cell = lifegrid.value("endowment", **policy, scenarios=frame).sel(behaviour="hold")
    paid = frame.query("time == 5").eval("deflator * `index`")
    assert (cell.paths, cell.liability) == (count, pytest.approx(paid.mean(), rel=1e-12))
    assert count < 100 or 0.6 < cell.liability_stderr / paid.sem() < 1.5


@pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
@pytest.mark.parametrize("moving", [0, 0.02])
def test_a_set_without_rates_is_discounted_by_each_scenarios_own_deflator(moving):
    frame = made(200).drop(columns="rate")
    frame["deflator"] *= frame["index"] ** moving
    policy = POLICY | {"mortality_scale": 0, "g": -0.5, "alpha": 1, "premium": 0, "expense": 0}
    cell = lifegrid.value("endowment", **policy, scenarios=frame).sel(behaviour="hold")
    paid = 6000 * frame.query("time == 5").eval("deflator * `index`")
    assert cell.liability == pytest.approx(paid.mean(), rel=1e-12)


def test_antithetic_neighbours_share_a_replicate():
    errors = [
        lifegrid.value(
            "endowment", **POLICY | {"g": -0.5}, scenarios=made(1002, antithetic=paired)
        ).liability_stderr[0]
        for paired in (False, True)
    ]
    assert errors[1] < errors[0] / 4


@pytest.mark.parametrize(("durations", "ending"), [([4, 9], "csv"), ([4.5, 9], "parquet")])
def test_a_book_on_written_paths_agrees_with_the_direct_run(cli, client, durations, ending):
    pd.DataFrame({"duration": durations}).to_csv("book.csv", index=False)
    book = {"cases": {"file": "book.csv"}, "duration": None, "surrender_response": 2}
    assert cli("scenarios", saved(study("endowment", **book)), "-o", f"own.{ending}").code == 0
    stresses = {"file": {"scenarios": f"own.{ending}"}}
    both = lifegrid.run(study("endowment", stresses=stresses, **book), "s.zarr", client=client).load()
    direct, written = both.sel(stress="base"), both.sel(stress="file")
    for name in ("liability", "option_value"):
        error = np.hypot(direct[f"{name}_stderr"], written[f"{name}_stderr"])
        assert_within(written[name], error, direct[name].values, 0.01 * np.abs(direct.option_value.values))
    if ending == "csv":  # yearly steps on a yearly file: the very same paths
        np.testing.assert_allclose(written.liability[:, :2], direct.liability[:, :2], rtol=1e-12)
    assert not client.run_on_scheduler(
        lambda dask_scheduler: [n for n in dask_scheduler.worker_plugins if "lifegrid" in n]
    )
    traced = lifegrid.trace(
        study("endowment", stresses=stresses, **book),
        {"case": 0, "stress": "file"},
        path=3000,
        behaviour="optimal",
    )
    assert traced.present_value.sum() == pytest.approx(traced.attrs["liability"], rel=1e-12)


def test_scenarios_may_be_an_axis_and_their_contents_are_fingerprinted():
    made(8).to_csv("a.csv")
    made(10).to_csv("b.csv")
    document = study("endowment", {"scenarios": ["a.csv", "b.csv"]}, **NO_MARKET, duration=7)
    before = load_study(document)
    assert [scenarios.count for scenarios in before.cells()["scenarios"]] == [8, 10]
    Path("b.csv").write_bytes(Path("a.csv").read_bytes())
    assert load_study(document).fingerprint != before.fingerprint


def assert_same(found, frame, step=1):
    np.testing.assert_allclose(found.years, np.unique(frame.time) * step, rtol=1e-12)
    for name in ("deflator", "index"):
        np.testing.assert_allclose(getattr(found, name), wide(frame, name).T, rtol=1e-12)


def tables(frame, turn=lambda table: table):
    for name in ("deflator", "index"):
        turn(wide(frame, name)).to_csv(f"{name}.csv")
    return {"deflator": "deflator.csv", "index": "index.csv"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("corner", ["year", None])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("count", "years"), [(20, 10), (200, 4), (6, 30)])
def test_files_with_a_row_for_each_date(corner, first, count, years):
    frame = made(count, years)
    assert_same(read(tables(frame, lambda table: table.loc[:, first:])), frame)
    files = tables(frame, lambda table: table.loc[:, first:].T.rename_axis(corner))
    with pytest.raises(InputError, match='rows = "dates"'):
        read(files)
    assert_same(read(files | {"rows": "dates"}), frame)


@pytest.mark.parametrize("names", [["deflator", "index"], ["index"], ["deflator"]])
def test_each_steps_factors(names):
    levels = made(40, 10)
    factors = levels.assign(**(levels[names] / levels.groupby("scenario")[names].shift()).fillna(1))
    with pytest.warns(LifegridWarning) as given:
        read(factors)
    assert "step_factors = true" in str(given[0].message)
    key = {"step_factors": len(names) == 2 or names}
    for source in ({"table": factors}, {"table": factors[factors.time > 0]}, tables(factors)):
        with warnings.catch_warnings(action="error"):
            assert_same(read(source | key), levels)


def in_steps(per_year, steps):
    frame = made(50, steps).drop(columns="rate")
    deflated = (frame.deflator * frame["index"]) ** per_year**-0.5
    deflator = frame.deflator ** (1 / per_year)
    index = deflated / deflated.groupby(frame.time).transform("mean") / deflator
    return frame.assign(deflator=deflator, index=index)


@pytest.mark.parametrize(
    ("unit", "per_year", "steps"), [("months", 12, 60), ("months", 12, 30), ("quarters", 4, 20)]
)
def test_times_that_count_steps(unit, per_year, steps):
    frame = in_steps(per_year, steps)
    for source in ({"table": frame}, tables(frame)):
        with pytest.warns(LifegridWarning, match=f'runs to {steps}, and was read as years.*dates = "years"'):
            read(source)
        with warnings.catch_warnings(action="error"):
            assert_same(read(source | {"dates": unit}), frame, 1 / per_year)
            assert_same(read(source | {"dates": "years"}), frame)


@pytest.mark.filterwarnings("error")
def test_a_heading_gives_the_unit_of_time():
    frame = in_steps(4, 20)
    files = tables(frame, lambda table: table.rename_axis("Quarter"))
    assert_same(read(files), frame, 1 / 4)
    with pytest.raises(InputError, match="dates is years, but its headings say quarters"):
        read(files | {"dates": "years"})
    long = {"table": frame.rename(columns={"time": "Quarter"}), "columns": {"time": "Quarter"}}
    assert_same(read(long), frame, 1 / 4)
    assert read(made(50, 60).drop(columns="rate")).years[-1] == 60


def test_a_file_with_no_ids_follows_the_rows_of_the_others():
    frame = made(12)
    frame["deflator"] *= frame["index"] ** -0.01
    files = tables(frame, lambda table: table.sort_index(key=lambda ids: ids.astype(str)))
    pd.read_csv("deflator.csv", index_col=0).to_csv("deflator.csv", index=False)
    with pytest.warns(LifegridWarning, match="matched row by row"):
        assert_same(read(files), frame)


def test_columns_that_are_not_used_are_named():
    frame = made().assign(weight=0.125, month=lambda own: 12 * own.time)
    with pytest.warns(LifegridWarning, match="not used: 'weight'\\. "):
        read(frame)
    with warnings.catch_warnings(action="error"):
        assert "not used: 'time', 'weight'" in read({"table": frame, "ignore_others": True}).note


def test_the_decimal_mark_settles_a_file():
    frame = made().round(3).query("time > 0").drop(columns="rate").assign(deflator=1.001)
    frame.assign(index=frame["index"] + 1).to_csv("esg.csv", sep=";", index=False, float_format="%.3f")
    Path("esg.csv").write_text(Path("esg.csv").read_text() + "".join(f"{k};0;1;2\n" for k in range(1, 9)))
    with pytest.raises(InputError, match="could be"):
        read("esg.csv")
    with warnings.catch_warnings(action="ignore"):
        assert read({"file": "esg.csv", "decimal": "."}).deflator[1, 0] == 1.001


def test_rates_that_no_market_has_get_a_warning():
    frame = made().drop(columns="rate")
    with pytest.warns(LifegridWarning, match="spot rate of -13.93% at 1 years, which no real market has"):
        read(frame.assign(deflator=frame.deflator**-5, index=frame["index"] * frame.deflator**6))
