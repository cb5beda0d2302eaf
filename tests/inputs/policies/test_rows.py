"""No row is lost in silence, and each keeps its id and labels."""

from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.tables import delimited
from tests.inputs.policies.reading import book

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")


@pytest.mark.parametrize("head_bytes", [20, 1000])  # the rows after the first 20 bytes go to Arrow
@pytest.mark.parametrize(
    "rows",
    [
        'B,45,",x // C,46,",x // D,50,Plain,x',
        'B,45,x," // C,46,x," // D,50,x,x',
        'B,45,x," // C,46,x,x // D,50,x,"',
        'B,45,x,"Gold // C,46,x,Gold" // D,50,x,x',
        'B,45,x," // C,46,x,x',
    ],
)
def test_stray_quote_marks_never_swallow_a_policy(rows, head_bytes, monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_BYTES", head_bytes)
    with pytest.raises(InputError, match=r"row 3 .*never closed"):
        book(f"id,age,plan,note // A,40,Gold,x // {rows}", "age", labels=["plan", "note"])


def test_an_address_may_span_lines():
    cases = book('age,home // 40,"1 High St, // Leeds, UK" // 41,5" pipe', "age", labels=["home"])
    assert cases.notes["home"] == ["1 High St,\nLeeds, UK", '5" pipe']


@pytest.mark.parametrize("marker", ["##END##", "EOF,,", "*** End of file ***"])
def test_an_end_marker_and_empty_rows_are_counted(marker):
    origin = book(f"id,age,term // A,40,20 // B,45,15 //  // {marker}", "age term").origin
    assert (origin.rows.tolist(), origin.rows_in_file) == ([2, 3], 4)
    assert origin.set_aside == {"empty": 1, "end marker": 1}


@pytest.mark.parametrize("rows", ["(1 row affected)", "##END## // B,45,15"])
def test_other_notes_are_refused_by_their_row(rows):
    with pytest.raises(InputError, match=r"row 3, '.*not a policy, remove it"):
        book(f"id,age,term // A,40,20 // {rows}", "age term")


@pytest.mark.parametrize(
    "title",
    [
        "Valuation date,2026-09-30,, // Policy count,2,, // ,,,",
        "Product,Term // Count,2",
        "Policy count,2 // Premium,3600",
        "Valuation date,Count // 2026-09-30,2",
    ],
)
def test_titles_are_not_taken_for_the_headings(title):
    cases = book(f"{title} // id,age,term,premium // A,40,20,1200 // B,45,15,2400", "age term premium")
    assert (cases.labels, cases.settings["premium"]) == (["A", "B"], [1200, 2400])


def workbook(rows, merged=()):
    """A cell that starts with # is saved as an error."""
    with xlsxwriter.Workbook("book.xlsx") as file:
        file.calc_on_load = False
        sheet = file.add_worksheet()
        for cells, text in merged:
            sheet.merge_range(cells, text)
        for n, row in enumerate(rows):
            for i, cell in enumerate(row):
                if str(cell).startswith("#"):
                    sheet.write_formula(n, i, "=Z1", None, cell)
                elif cell is not None:
                    sheet.write(n, i, cell)
    return Path("book.xlsx")


@pytest.mark.parametrize("place", [2, 3])
def test_a_row_of_errors_is_refused(place):
    rows = [["id", "age"], ["A", 40], ["C", 45]]
    rows.insert(place, ["#REF!", "#REF!"])
    with pytest.raises(InputError, match=f"row {place + 1}, column age, '#REF!'"):
        book(workbook(rows), "age")


def test_an_error_among_labels_gets_a_warning():
    with pytest.warns(LifegridWarning, match="#N/A was read as no label"):
        cases = book(workbook([["age", "agent"], [40, "#N/A"], [41, "x"]]), "age", labels=["agent"])
    assert cases.notes["agent"] == ["", "x"]


def test_a_merged_cell_labels_all_its_rows():
    rows = [["product", "age"], [None, 40], [], [None, 45], ["Saver", 45], [None, 50]]
    cases = book(workbook(rows, [("A2:A4", "Classic")]), "age", labels=["product"])
    assert cases.notes["product"] == ["Classic", "Classic", "Saver", ""]


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(1, 4, name="policy_id"), pd.Index([7, 3, 9], name="id"), pd.Index(["a", "b", "c"])],
)
def test_ids_in_a_pandas_index_survive_parquet(index):
    frame = pd.DataFrame({"age": [35, 45, 55]}, index)
    frame.to_parquet("book.parquet")
    assert book(Path("book.parquet"), "age").labels == book(frame, "age").labels == list(map(str, index))


def test_labels_of_pandas_own_types():
    years = pd.period_range("2020", periods=2, freq="Y")
    frame = pd.DataFrame({"age": [35, 50], "cohort": years, "band": pd.interval_range(30, 50, 2)})
    frame.to_parquet("book.parquet")
    expected = {"cohort": ["2020", "2021"], "band": ["(30, 40]", "(40, 50]"]}
    for source in (frame, Path("book.parquet"), frame.assign(band=pd.cut([35, 50], [30, 40, 50]))):
        assert book(source, "age", labels=list(expected)).notes == expected


def test_long_ids_and_lists_in_a_frame():
    frame = pd.DataFrame({"id": [10**20 + 1, 10**20 + 2], "age": 40})
    assert book(frame, "age").labels == ["100000000000000000001", "100000000000000000002"]
    with pytest.raises(InputError, match=r"column surrender_rates.*must be a number"):
        book(frame.assign(surrender_rates=[[0.1, 0.2]] * 2), "age")


@pytest.mark.parametrize("name", ["Average", "TRL"])
def test_a_last_row_that_is_named_as_a_summary_gets_a_warning(name):
    with pytest.warns(LifegridWarning, match=f"row 4, '{name}', was valued as a policy"):
        book(f"id,age,premium // A,30,100 // B,40,300 // {name},35,200", "age premium")
