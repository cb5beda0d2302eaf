from pathlib import Path

import pandas as pd
import pytest

from lifegrid import InputError
from lifegrid.study import load_study
from tests.support import study

BOOK = pd.DataFrame(
    {"id": ["007", "B"], "age": [30, 31], "g": [0.025, 0.01], "count": [1200, 2], "product": ["x", "y"]}
)


def cases(text=None, file="book.csv", **options):
    if text is not None:
        Path(file).write_text(text)
    return load_study(study(cases={"file": file, **options}, age=None, g=None)).axes[0]


def test_all_formats_give_the_same_cases():
    BOOK.to_csv("book.csv")  # with pandas' unnamed row counter
    BOOK.to_excel("book.xlsx", index=False, startrow=2)
    BOOK.astype({"g": "float32"}).to_parquet("book.parquet")
    Path("german.csv").write_text(
        "Bestand 2026\n\nID;AGE;G;Count;product\n007;30;2,5%;1.200;x\n;;;;\nB;31;0,01;2;y\n"
    )
    for file in ("book.csv", "book.xlsx", "book.parquet", "german.csv"):
        axis = cases(file=file)
        assert axis.labels == ["007", "B"]
        assert axis.settings == {"age": [30, 31], "g": [0.025, 0.01]}
        assert axis.notes == {"product": ["x", "y"], "count": [1200, 2]}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("age,g\n30,0.01\n31,3\n", "row 3, column g, '3'.*did you mean 3%"),
        ("age,g\n30,0.01\n,0.01\n", "row 3, column age.*is empty"),
        ("age,g,premuim\n30,0.01,5\n", "column premuim: did you mean premium"),
        ("age,g,Sigma (%)\n30,0.01,5\n", "did you mean sigma"),
        ("age,g,Annual Premium\n30,0.01,5\n", "did you mean premium"),
        ("age,g,Number of policies\n30,0.01,5\n", "did you mean count"),
        ("age,g,sigma\n30,0.01,0.1\n", "sigma is in both"),
        ("id,age,g\na,30,0.01\na,31,0.01\n", "row 3, column id.*also in row 2"),
        ("age,g,count\n30,0.01,-1\n", "row 2, column count"),
        ("age,g,AGE\n30,0.01,3\n", "two columns"),
        ("age,g\n30,0,01\n", "row 2 has a value in column 3"),
        ("id,age,g\na,30,0.01\nTotal,30,0.01\n", "row 3 looks like a total"),
        ("age,g\n", "no cases"),
        ("a,b\n1,2\n", "no column that is a parameter"),
    ],
)
def test_faults(text, reason):
    with pytest.raises(InputError, match=reason):
        cases(text)


def test_a_column_can_be_declared_a_label():
    assert cases("age,g,page\n30,0.01,7\n", labels=["page"]).notes == {"page": ["7"]}


def test_text_is_a_label_even_if_its_heading_mentions_a_parameter():
    assert cases("age,g,premium band\n30,0.01,high\n").notes == {"premium band": ["high"]}
