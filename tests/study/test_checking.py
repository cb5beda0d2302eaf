from pathlib import Path

import pytest

from lifegrid import InputError
from lifegrid.study import load_study
from tests.support import saved, study


def faults(document, *overrides):
    with pytest.raises(InputError) as error:
        load_study(document, overrides)
    return str(error.value)


def test_all_faults_are_named_at_once_and_nothing_is_made(cli):
    grid = {"age": [30, 30], "term": [], "sigma": [0.1], "premium": [float("nan")]}
    document = study(
        grid=grid, simulation={"sampling": "sobel"}, g=3, convention=None, mortality="soa:900", alhpa=0.2
    )
    document["parameters"]["sigma"] = 0.2
    text = Path(saved(document | {"output": {}})).read_text().replace("NaN", "nan")
    Path("study.toml").write_text(text)
    code, out, error = cli("run", "study.toml", "-o", "s.zarr")
    assert (code, out) == (2, "")
    for part in (
        "grid.age repeats 30",
        "grid.term = []: is an empty axis",
        "grid.premium has NaN",
        "sigma is in both [grid] and [parameters]",
        "parameters.g = 3: must be a number from -50% to 99%; did you mean 3%?",
        "did you mean sobol?",
        "did you mean alpha?",
        "did you mean outputs?",
        '"published" reproduces the papers',
        "Projection Scale",
    ):
        assert part in error
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


@pytest.mark.parametrize(
    ("document", "part"),
    [
        (study(grid={"g": {"start": 0, "stop": 0.1, "step": 1e-12}}), "the limit is 10,000,000"),
        (study(grid={"g": {"start": 0.1, "stop": 0, "step": 0.01}}), "empty range"),
        (study(term=101), "from 1 to 100"),
        (study(age=True), "whole number"),
        (study(simulation={"paths": 2**32 + 1}), "4,294,967,296"),
        (study(simulation={"paths": 4096, "max_paths": 1024}), "below paths"),
        (study(sigma=[0.1, 0.2]), "list them under [grid]"),
        (study(surrender_adjustment=[0.01] * 3), "needs 9 entries, not 3"),
        (study(grid={"paid_up_year": [3, 10]}), "before maturity"),
        (study(curve=[0.01]), "r or curve, not both"),
        (study(r=None), "r is missing"),
        (study(rate_sigma=0.01), "rate_speed is missing"),
        (study(mortality="soa:1501"), "mortality_year"),
        (study(mortality_year=2000), "not by year"),
        (study(mortality="nowhere.csv"), "no such file"),
        (study(outputs={"strategies": ["observed"]}), "needs paid_up_rates"),
        ({"model": "premium"}, "did you mean premium_options?"),
    ],
)
def test_faults(document, part):
    assert part in faults(document)


def test_ranges_hold_what_a_person_would_type():
    (axis,) = load_study(study(grid={"g": {"start": "-1%", "stop": 0.07, "step": 0.01}})).axes
    assert axis.labels == [-0.01, 0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07]


def test_a_shorter_term_takes_the_start_of_a_schedule():
    checked = load_study(study(grid={"term": [3, 5]}, surrender_adjustment=[0.1, 0.2, 0.3, 0.4]))
    assert checked.cell((0,)).parameters.surrender_adjustment == (0.1, 0.2)


def test_overrides_move_a_parameter_between_sections():
    checked = load_study(
        study(grid={"g": [0.01, 0.02]}), ["parameters.g=2%", "grid.age=[30, 31]", "simulation.seed=4"]
    )
    assert ([axis.name for axis in checked.axes], checked.constants["g"], checked.simulation.seed) == (
        ["age"],
        0.02,
        4,
    )
    assert "SECTION.KEY=VALUE" in faults(study(), "r=0.03")


def test_the_fingerprint_follows_meaning_and_file_contents():
    Path("folder").mkdir()
    Path("folder/q.csv").write_text("age,q\n30,0.001\n")
    plain = load_study(saved(study(mortality="q.csv", term=1), "folder/a.toml")).fingerprint
    spelt = saved(
        study(mortality="q.csv", term=1.0, g="3%", alpha="fair", simulation={"seed": 0}), "folder/b.toml"
    )
    assert load_study(spelt).fingerprint == plain
    Path("folder/q.csv").write_text("age,q\n30,0.002\n")
    assert load_study(spelt).fingerprint != plain


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(encoding):
    text = "# Prämien\n" + Path(saved(study())).read_text()
    Path("windows.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_study("windows.toml").fingerprint == load_study(study()).fingerprint


@pytest.mark.parametrize(
    ("line", "hint"),
    [("g = 3%", "in quotes"), ('m = "C:\\Users\\q.csv"', "single quotes"), ("m = “a”", "straight")],
)
def test_toml_errors_come_with_a_hint(line, hint):
    Path("study.toml").write_text(f"model = 'x'\n{line}\n")
    assert hint in faults("study.toml")
