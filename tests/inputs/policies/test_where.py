"""`where` under [cases], which keeps some rows of a policy file."""

from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

from lifegrid import InputError, LifegridWarning
from tests.inputs.policies.reading import book

MIXED = (
    "id,Product,age,premium,sum_assured,income // A,TERM,30,100,, // A,PENSION,old,,5,900 // "
    "B,wol,40,200,, // C,Term,50,300,, // Total,,,600,,"
)


def test_it_keeps_its_rows_and_checks_no_others():
    cases = book(MIXED, "age premium", where={"product": ["Term", "WOL"]}, units={"sum_assured": "thousands"})
    assert list(cases.labels) == ["A", "B", "C"]
    assert {name: list(values) for name, values in cases.columns().items()} == {
        "age": [30, 40, 50],
        "premium": [100, 200, 300],
        "Product": ["TERM", "wol", "Term"],
    }
    assert (cases.origin.rows_in_file, cases.origin.unselected.tolist()) == (5, [3, 6])


def test_several_columns_must_all_match_and_numbers_match_by_value():
    frame = pd.DataFrame({"plan": [1.0, 2.0, 1.0], "live": [True, True, False], "Entry": [30, 40, 50]})
    for where in ({"plan": 1, "live": True}, {"age": [30.0]}):
        cases = book(frame, "age", where=where, columns={"age": "Entry"}, labels=["plan", "live"])
        assert list(cases.settings["age"]) == [30]


def test_a_merged_cell_labels_rows_whose_first_is_not_kept():
    with xlsxwriter.Workbook("book.xlsx") as file:
        sheet = file.add_worksheet()
        for row, cells in enumerate([["fund", "age"], ["", 30], ["", 40], ["B", 50]]):
            sheet.write_row(row, 0, cells)
        sheet.merge_range("A2:A3", "A")
    cases = book(Path("book.xlsx"), "age", where={"fund": "a", "age": 40})
    assert list(cases.notes["fund"]) == ["A"]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"product": "pension"}, "row 3, column age, 'old'"),
        ({"product": "TREM"}, "has no row that where selects. Its column product has 'TERM', 'PENSION'"),
        ({"plan": "TERM"}, "has no column 'plan', which where names"),
        ({"product": []}, "product needs a label"),
        ("product=TERM", "must give the labels to keep"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(InputError, match=message):
        book(MIXED, "age premium", where=where)


def test_a_label_that_no_row_has_gets_a_warning():
    with pytest.warns(LifegridWarning, match="no row with 'WHOLE'"):
        book(MIXED, "age premium", where={"product": ["TERM", "WHOLE"]})
