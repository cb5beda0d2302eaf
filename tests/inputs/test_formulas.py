import io
import zipfile
from pathlib import Path

import pytest

from lifegrid import InputError
from lifegrid.inputs.tables import read_sheets
from lifegrid.parameters.sources import MortalityTable, YieldCurve
from tests.inputs.reading import loaded

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
SAVED, UNSAVED = "<f>1/100</f><v>0.01</v>", "<f>1/100</f><v></v>"


def workbook(rows, mark='fullCalcOnLoad="1"'):
    """A workbook of one sheet. A cell is a number, a text, or the XML inside it."""

    def cell(name, value):
        if isinstance(value, str) and not value.startswith("<"):
            return f'<c r="{name}" t="inlineStr"><is><t>{value}</t></is></c>'
        return f'<c r="{name}">{value if isinstance(value, str) else f"<v>{value}</v>"}</c>'

    data = "".join(
        f'<row r="{n}">{"".join(cell(f"{letter}{n}", value) for letter, value in zip("ABCD", row))}</row>'
        for n, row in enumerate(rows, 1)
    )
    package = '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    link = package + f'<Relationship Id="r1" Type="{LINKS}/{{}}" Target="{{}}"/></Relationships>'
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as book:
        book.writestr("_rels/.rels", link.format("officeDocument", "xl/workbook.xml"))
        book.writestr("xl/_rels/workbook.xml.rels", link.format("worksheet", "/xl/worksheets/a.xml"))
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}"><sheets><sheet name="up" sheetId="1" r:id="r1"/>'
            f"</sheets><calcPr {mark}/></workbook>",
        )
        book.writestr(
            "xl/worksheets/a.xml", f'<worksheet xmlns="{MAIN}"><sheetData>{data}</sheetData></worksheet>'
        )
    Path("book.xlsx").write_bytes(packed.getvalue())
    return packed.getvalue()


READERS = pytest.mark.parametrize(("kind", "key"), [(YieldCurve, "term"), (MortalityTable, "age")])


def values(kind, **keys):
    found = loaded(kind, {"file": "book.xlsx", **keys})
    return found.spots if kind is YieldCurve else found.rates(1, 3)


@READERS
@pytest.mark.parametrize(("formula", "mark"), [(SAVED, 'fullCalcOnLoad="true"'), (UNSAVED, "")])
def test_only_the_stale_cells_that_are_used_are_refused(kind, key, formula, mark):
    workbook([[key, "North", "South"], [1, 0.02, 0.02], [2, 0.03, 0.03], [3, 0.04, formula]], mark)
    assert values(kind, column="north") == (0.02, 0.03, 0.04)
    with pytest.raises(InputError, match=r"in C4.*Open and save"):
        values(kind, column="south")


@READERS
@pytest.mark.parametrize("place", [(0, 1), (1, 0), (2, 0), (3, 0), (1, 1), (3, 1)])
def test_a_stale_heading_or_age_or_rate(kind, key, place):
    rows = [[key, "North"], [1, 0.02], [2, 0.03], [3, 0.04]]
    rows[place[0]][place[1]] = UNSAVED
    workbook(rows)
    with pytest.raises(InputError, match="Open and save"):
        values(kind)


@READERS
def test_formulas_that_a_spreadsheet_saved_are_read(kind, key):
    workbook([[key, "North"], [1, SAVED], [2, SAVED], [3, SAVED]], mark='calcId="191029"')
    assert values(kind) == (0.01, 0.01, 0.01)


def test_a_reader_of_whole_sheets_is_refused_every_cell_of_an_array():
    (sheet,) = read_sheets(workbook([['<f t="array" ref="A1:A2">B1:B2</f><v>0</v>', 1], [0, 2]]))
    with pytest.raises(InputError, match="in A1, A2:"):
        _ = sheet.rows
