"""Workbooks whose cells do not hold what they show."""

import numpy as np
import pytest
import xlsxwriter

from lifegrid import InputError, LifegridWarning
from lifegrid.parameters.sources import MortalityTable, YieldCurve
from tests.inputs.reading import loaded, table
from tests.inputs.scenarios.test_scenarios import made, read
from tests.study.test_cases import cases

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")


def saved(rows, code="0.000%", plain_rows=()):
    """The last column has the number format."""
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheet, shown = book.add_worksheet(), book.add_format({"num_format": code})
        for n, row in enumerate(rows):
            sheet.write_row(n, 0, row[:-1])
            sheet.write(n, len(row) - 1, row[-1], None if n in plain_rows else shown)
        sheet.write_blank(len(rows) + 3, 9, None, shown)
    return "book.xlsx"


# A number is one of Excel's own formats. A % in quotes or after a backslash is only a letter.
@pytest.mark.parametrize(
    ("code", "held"), [(10, 1), ("0.000%", 1), ("0.0 %;[Red]-0.0 %", 1), ('0.00"%"', 100), (r"0.00\%", 100)]
)
def test_rates_under_a_percent_heading_are_what_their_cells_show(code, held):
    file = saved([["Age", "qx (%)"], [40, 0.005 * held], [41, 0.0075 * held]], code)
    np.testing.assert_allclose(loaded(MortalityTable, file).rates(40, 2), [0.005, 0.0075])

    file = saved([["Maturity", "Spot rate (%)"], [1, 0.02 * held], [2, 0.03 * held]], code)
    for source in (file, {"file": file, "unit": "percent"}):
        assert loaded(YieldCurve, source).spots == (0.02, 0.03)

    file = saved([["age", "Guarantee (%)"], [30, 0.02 * held], [31, 0]], code)
    assert cases(file=file, columns={"g": "Guarantee (%)"}).settings["g"] == [0.02, 0]

    frame = made().assign(rate=0.03 * held).rename(columns={"rate": "rate (%)"})
    np.testing.assert_allclose(read(saved([list(frame), *frame.to_numpy().tolist()], code)).rate, 0.03)


def test_a_column_with_both_formats_is_refused_only_where_that_matters():
    rows = [[40, 0.005], [41, 0.0075]]
    mixed = loaded(MortalityTable, saved([["Age", "qx"], *rows], plain_rows=[2]))
    assert list(mixed.rates(40, 2)) == [0.005, 0.0075]
    with pytest.raises(InputError, match="formatted as percentages, and others are not"):
        loaded(MortalityTable, saved([["Age", "qx (%)"], *rows], plain_rows=[2]))


def test_plain_rates_saved_under_a_percent_heading_do_not_pass_in_silence():
    rows = [f"{age},{min(0.0015 * 1.1 ** (age - 30), 1)}" for age in range(30, 100)]
    with pytest.warns(LifegridWarning, match="Check the unit"):
        table(" // ".join(["age,qx (%)", *rows]))
    with pytest.raises(InputError, match="seem to be plain"):
        read(made().rename(columns={"rate": "rate (%)"}))


def test_an_amount_left_as_text_is_not_guessed():
    rows, unset = [["age", "g", "premium"], [30, 0.01, "1.200"], [31, 0.01, 950.5]], {"premium": None}
    with pytest.raises(InputError, match=r"could be 1\.2 or 1200"):
        cases(file=saved(rows, 0), changes=unset)
    axis = cases(file=saved([*rows, [32, 0.01, "2.400,50"]], 0), changes=unset)
    assert axis.settings["premium"] == [1200, 950.5, 2400.5]
