import io
import zipfile

import pandas as pd
import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.locations import SIZE_LIMIT, checked, read_bytes, redact
from lifegrid.inputs.tables import read_sheets
from lifegrid.inputs.tables.numbers import parse_number

CLEAN = "age,q\n30,0.001\n31,0.0025\n"


def numbers(content):
    (sheet,) = read_sheets(content)
    rows = [[sheet.number(cell) for cell in row if cell != ""] for row in sheet.rows]
    return [row for row in rows if row and None not in row]


def written(method):
    buffer = io.BytesIO()
    getattr(pd.read_csv(io.StringIO(CLEAN)), method)(buffer, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")),
        *(CLEAN.replace(",", gap).encode() for gap in ("\t", "|", "   ", " , ")),
        *(CLEAN.replace(",", gap).replace(".", ",").encode() for gap in (";", "\t", " ")),
        f"Tafel für Männer, 2020; geprüft\n\n{CLEAN}".encode("cp1252"),
        b'sep=;\n"age";"q"\n"30";"0,1 %"\n"31";"2,5E-3"\n',
        b'age,q\n30,"0,001"\n31,"0,0025"',
        written("to_excel"),
        written("to_parquet"),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert numbers(content) == [[30, 0.001], [31, 0.0025]]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("2.9%", 0.029),
        ("−1,5 %", -0.015),
        ("1 200", 1200),
        ("1'200.5", 1200.5),
        ("1.200,5", 1200.5),
        ("3‰", 0.003),
        (".5", 0.5),
    ],
)
def test_numbers(text, number):
    assert parse_number(text, None) == number


@pytest.mark.parametrize("text", ["nan", "inf", "1_000", "1,2,3", "12.03.2020", "", "0x10"])
def test_not_numbers(text):
    assert parse_number(text) is None


def test_thousands_are_settled_by_the_file_or_refused():
    assert numbers(b"a;b\n1.200;0,5") == [[1200, 0.5]]
    assert numbers(b'a,b\n"1,200",0.5') == [[1200, 0.5]]
    for content in (b"a;b\n1.200;5", b'a,b\n"1,200",5'):
        with pytest.raises(InputError, match=r"could be 1\.2 or 1200"):
            numbers(content)


def test_large_files_are_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(SIZE_LIMIT + 1)
    with pytest.raises(InputError, match="100 MB"):
        read_bytes("large.csv")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(SIZE_LIMIT + 1))
    with pytest.raises(InputError, match="unpacked"):
        read_sheets(packed.getvalue())


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (written("to_excel")[:900], "not a workbook"),
        (b"PAR1 nothing", "not a Parquet"),
        (b"\x89PNG\r\n\0\0\1", "not text"),
        (b'a,b\n1,"2\n3,4\n', "never closed"),
    ],
    ids=["xlsx", "parquet", "png", "quote"],
)
def test_broken_files_say_so(content, reason):
    with pytest.raises(InputError, match=reason):
        numbers(content)


def test_credentials_are_refused_and_hidden():
    with pytest.raises(InputError, match="no password") as error:
        checked("s3://key:hunter2@bucket/store")
    assert "hunter2" not in str(error.value)
    assert redact("ftp://me:hunter2@host/x?token=abc and dummy-secret-key") == "ftp://***@host/x?*** and ***"


@pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")
def test_a_short_tables_mark_comes_from_each_column_and_not_from_its_notes():
    assert numbers(b'q,note\n2.125,"1,2"') == [[2.125, 1.2]]
    assert numbers(b"q;note\n1.200;2.1\n0,5;3") == [[1200, 2.1], [0.5, 3]]
    for content, read in ((b"q\tnote\n2.125\t1,2", 2125), (b"age\tq\n81\t1.342\n80\t850", 1.342)):
        with pytest.warns(LifegridWarning, match="decimal ="):
            assert read in numbers(content)[0]
    (sheet,) = read_sheets(b"a;b\n1.200;5", decimal=",")
    assert sheet.number("1.200") == 1200
