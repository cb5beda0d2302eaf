from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from lifegrid import InputError
from lifegrid.inputs.tables import read_sheets
from lifegrid.study import load_study
from tests.inputs.policies.reading import book


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("age" + ",x" * 30_000 + " // 40", "30,001 columns; the limit is 20,000"),
        ("age" + ",x" * 6_000 + " // 40", "6,001 columns; the limit is 5,000"),
        ("age,g // 40,0" + "," * 4_000 + " // 40,0" * 10_000, "the limit is 25,000,000 cells"),
        ("age,g // 40," + "1" * 5_000, "column g.*must be a number"),
    ],
    ids=["columns", "policy columns", "cells", "digits"],
)
def test_text(text, reason):
    with pytest.raises(InputError, match=reason):
        book(text, "age g")


def test_a_stray_cell_in_a_workbooks_far_corner():
    with xlsxwriter.Workbook("book.xlsx") as file:
        sheet = file.add_worksheet()
        sheet.write("A1", "age")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        book(Path("book.xlsx"), "age")


def test_nested_parquet():
    cell = 1
    for _ in range(40):
        cell = {"in": cell}
    pq.write_table(pa.table({"age": [cell]}), "book.parquet")
    with pytest.raises(InputError, match="32 levels"):
        read_sheets(Path("book.parquet").read_bytes())


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("a" + ".a" * 100_000 + " = 1", "32 levels"),
        ("a = { " + '"b c".' * 100_000 + "d = 1 }", "32 levels"),
        ("a = " + "[" * 40 + "]" * 40, "32 levels"),
        ("a = " + "[" * 5_000 + "]" * 5_000, "32 levels"),
        ("a = " + "9" * 5_000, "400 digits"),
        ("a = 0x" + "f" * 5_000, "400 digits"),
    ],
    ids=range(6),
)
def test_a_study(line, reason):
    Path("study.toml").write_text(f"[parameters]\n{line}")
    with pytest.raises(InputError, match=reason):
        load_study("study.toml")
    with pytest.raises(InputError, match=reason):
        load_study({}, [f"parameters.x={{ {line} }}"])


def test_a_dict_that_holds_itself():
    parameters = {}
    parameters["age"] = parameters
    with pytest.raises(InputError, match="32 levels"):
        load_study({"model": "endowment", "parameters": parameters})
