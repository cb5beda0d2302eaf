"""Tables with a row for each rate: their notes, their units, and rows that cannot be read."""

import pytest

from lifegrid import InputError, LifegridWarning
from tests.inputs.reading import table

pytestmark = pytest.mark.filterwarnings("error")
AGES = range(40, 100)


def by_sex(heading, note):
    rows = (
        f'{sex},{x},{scale * x / 10_000},"{note(sex, x)}"'
        for sex, scale in (("M", 2), ("F", 1))
        for x in AGES
    )
    return " // ".join([f"sex,age,qx,{heading}", *rows])


@pytest.mark.parametrize("heading", ["source", "how"])
@pytest.mark.parametrize(
    "note",
    [
        lambda sex, x: "interpolated" if x % 5 else "observed",
        lambda sex, x: f"graduated between the anchors at {x // 5 * 5}; rounded, as for all of {sex}",
        lambda sex, x: {"M": "a proxy", "F": "a proxy for the rates of women, which are 0.5 x M"}[sex],
    ],
)
def test_notes_split_no_table(heading, note):
    assert table(by_sex(heading, note), column="M").ultimate == {x: 2 * x / 10_000 for x in AGES}
    with pytest.raises(InputError, match=r"from it: 'M / qx', 'F / qx'$"):
        table(by_sex(heading, note))


def test_a_part_of_a_table_can_still_be_named():
    text = by_sex("basis", lambda sex, x: "active" if x < 65 else "retired")
    assert table(text, column="F retired").ages == list(range(65, 100))
    assert table(text, column="F").ages == list(AGES)


def test_the_unit_is_tested_at_the_attained_age():
    rates = [round(0.001 * 1.09**t, 6) for t in range(75)]
    long = " // ".join(["issue_age,duration,qx", *(f"40,{t},{q}" for t, q in enumerate(rates, 1))])
    durations, row = ",".join(map(str, range(1, 75))), ",".join(map(str, rates))
    for text in (long, f"issue age,{durations},ultimate // 40,{row} // 41,{row}"):
        assert table(text).rates(40, 75) == tuple(rates)
    with pytest.raises(InputError, match="value at age 41 is"):
        table("issue_age,duration,qx // 40,1,0.2 // 40,2,0.3")


@pytest.mark.parametrize(
    "text", ["age,qx // ?,0.001 // 31,0.002 // 32,0.003", "age,qx // 31,0.002 // 32,0.003 // #REF!,0.004"]
)
def test_a_row_with_no_age_is_named(text):
    with pytest.warns(LifegridWarning, match="row [24] of a mortality table is left out"):
        assert table(text).ages == [31, 32]


def test_the_decimal_mark():
    text = "age;1000 qx // 40;1.200 // 41;1.300"
    with pytest.raises(InputError, match="could be"):
        table(text)
    assert table(text, decimal=".").ultimate == {40: 0.0012, 41: 0.0013}
