import re
import tomllib
import warnings
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.tables import delimited
from lifegrid.study import load_study
from tests.support import study

BOOK = pd.DataFrame(
    {"id": ["007", "B"], "age": [30, 31], "g": [0.025, 0.01], "count": [1200, 2], "product": ["x", "y"]}
)


def cases(text=None, file="book.csv", changes=None, **options):
    if text is not None:
        Path(file).write_text(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Only labels")
        return load_study(study(cases={"file": file, **options}, age=None, g=None, **changes or {})).axes[0]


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
        ("id,age,g\na,30,0\nb,30,0\nTOTAL (2 policies),60,0\n", "row 4.*looks like a total"),
        ("id,age,g\na,30,0\nNorth Total,30,0\nb,30,0\n", "row 3.*looks like a total"),
        ("age,g\n", "no cases"),
        ("a,b\n1,2\n", "no column that is a parameter"),
    ],
)
def test_faults(text, reason):
    with pytest.raises(InputError, match=reason):
        cases(text)


@pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")
def test_an_unnamed_total_gets_a_warning_and_a_product_called_total_does_not():
    rows = "id,age,g,count\nTotal Care 1,30,0,5\nTotal Care 2,30,0,7\nTotal Care 3,30,0,9\n"
    assert len(cases(rows + "b,30,0,20\n").labels) == 4
    with pytest.warns(LifegridWarning, match="row 5, holds the sums"):
        cases(rows + "b,30,0,21\n")


@pytest.mark.parametrize(
    ("heading", "value", "advice"),
    [
        ("issue_date", "2026-01-31", "endowment"),
        ("Start date", "1/2/2026", "endowment"),
        ("Weight", 81, "count"),
    ],
)
def test_columns_that_new_business_may_have_stay_labels(heading, value, advice):
    with pytest.warns(LifegridWarning, match=f"column {heading}.*{advice}"):
        assert cases(f"age,g,{heading}\n30,0.01,{value}\n").notes == {heading: [str(value)]}


def test_a_unit_in_the_heading_of_a_plain_number_is_not_passed_over():
    text, columns = "age,g,Loading (%)\n30,0.01,150", {"mortality_scale": "Loading (%)"}
    assert "its heading says percent" in refusal(text, columns=columns)
    assert cases(text + "%", columns=columns).settings["mortality_scale"] == [1.5]


def test_a_small_rate_typed_without_its_sign_gets_a_warning():
    with pytest.warns(LifegridWarning, match=r"g = 0\.9 is valued as 90% a year"):
        cases("age,g\n30,0.25\n31,0.9\n")


def test_a_column_can_be_declared_a_label():
    assert cases("age,g,page\n30,0.01,7\n", labels=["page"]).notes == {"page": ["7"]}


def test_text_is_a_label_even_if_its_heading_mentions_a_parameter():
    assert cases("age,g,premium band\n30,0.01,high\n").notes == {"premium band": ["high"]}


def refusal(*arguments, **options):
    with pytest.raises(InputError) as error:
        cases(*arguments, **options)
    return str(error.value)


def advised(message):
    return tomllib.loads(re.search(r"columns = {.*}", message)[0])


def test_reworded_headings_are_refused_with_the_line_that_maps_them():
    text, unset = "id,age,g,PolicyCount,AnnualPremium\nA,40,0.01,100,6000\n", {"premium": None}
    advice = advised(refusal(text, changes=unset))
    assert advice == {"columns": {"count": "PolicyCount", "premium": "AnnualPremium"}}
    axis = cases(text, changes=unset, **advice)
    assert (axis.settings["premium"], axis.notes) == ([6000], {"count": [100]})


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        *(
            (h, "count")
            for h in ("POLICYCOUNT", "pol_cnt", "NumPolicies", "No. of contracts", "Lives", "n_pols")
        ),
        *(
            (h, "premium")
            for h in ("annualpremium", "AnnPrem", "PREM_AMT", "Gross premium (EUR)", "premium_pp")
        ),
        ("GuaranteedRate", "g"),
        ("MortScale", "mortality_scale"),
    ],
)
def test_headings_are_known_by_their_words(heading, name):
    text = f"age,{heading}\n30,1\n" if name == "g" else f"age,g,{heading}\n30,0.01,1\n"
    assert f"did you mean {name}?" in refusal(text)


@pytest.mark.parametrize("heading", ["discount", "Agent", "Branch no", "terminal", "Percentage"])
def test_other_headings_are_labels(heading):
    assert cases(f"age,g,{heading}\n30,0.01,1\n").notes == {heading: ["1"]}


def test_with_columns_given_a_heading_that_only_resembles_a_parameter_is_a_label():
    axis = cases("Entry age,age,g,Premium band\n30,55,0.01,2\n", columns={"age": "entry_age"})
    assert (axis.settings["age"], axis.notes) == ([30], {"age": ["55"], "Premium band": ["2"]})
    assert "did you mean premium" in refusal(columns={"premum": "Premium band"})
    assert "has no column 'x'" in refusal(columns={"age": "x"})


def test_a_product_called_term_is_not_a_heading():
    text = "Policy,Product,Batch,Series,IssueAge,PolicyTerm\n1,TERM,1,1,30,15\n2,TERM,1,1,35,15\n"
    advice = advised(refusal(text))
    assert advice == {"columns": {"age": "IssueAge", "term": "PolicyTerm"}}
    with pytest.warns(LifegridWarning, match="Only labels.*'Product', 'Batch', 'Series'"):
        axis = load_study(study(cases={"file": "book.csv", **advice}, age=None, term=None)).cases
    assert (axis.labels, axis.settings) == (["1", "2"], {"age": [30, 35], "term": [15, 15]})


def test_all_faults_of_a_large_file_are_counted_and_a_few_shown():
    message = refusal("age,g\n" + "".join(f"30,{3 + k}\n-1,0.01\n" for k in range(1500)))
    assert message.startswith("3,000 faults")
    assert "row 10, column g" in message and "and 1,495 more in book.csv, column age" in message
    assert len(message.splitlines()) == 13


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_long_file_reads_the_same_in_batches(monkeypatch, delimiter, encoding):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 100)
    monkeypatch.setattr(delimited, "BATCH_BYTES", 70)
    notes = ["plain", "two\nlines", 'a "quote"', "Prämie", "a;b,c", ""] * 10
    book = pd.DataFrame({"age": range(60), "g": [k / 1000 for k in range(60)], "note": notes})
    text = book.to_csv(
        index=False, sep=delimiter, decimal="," if delimiter == ";" else ".", lineterminator="\r\n"
    )
    Path("book.csv").write_bytes(text.replace("\r\n40", "\r\n\r\n40").encode(encoding))
    with warnings.catch_warnings(action="ignore"):
        axis = cases()
    assert axis.settings | axis.notes == book.to_dict("list")
    assert axis.origin.rows.tolist() == [*range(2, 42), *range(43, 63)]


def dated(*texts, **options):
    pd.DataFrame({"issue_date": texts, "count": 1}).to_csv("book.csv", index=False)
    document = study(
        "endowment", cases={"file": "book.csv", **options}, duration=None, valuation_date="2026-12-31"
    )
    return load_study(document).cases.settings["issue_date"]


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-25", "2020/3/25", "20200325", "2020-03-25 00:00:00", "2020-03-25T00:00:00Z", "25.03.2020"),
        *("3/25/2020", "3/25/2020 12:00 AM", "25 Mar 2020", "25MAR2020", "March 25th, 2020", "25. März 2020"),
    ],
)
def test_dates_as_people_spell_them(text):
    assert dated(text) == [date(2020, 3, 25)]


def test_day_and_month_are_never_guessed():
    assert dated("01/02/2020", "13/02/2020")[0] == date(2020, 2, 1)
    assert dated("01/02/2020", "02/13/2020")[0] == date(2020, 1, 2)
    assert dated("01/02/2020", date_format="mm/dd/yyyy") == dated("2.1.20", date_format="%d.%m.%y")
    for texts, reason in (
        (["01/02/2020"], "row 2.*give date_format"),
        (["13/02/2020", "02/13/2020"], "two orders"),
        (["2020-01-02", "13/02/2020"], "swapped day and month"),
        (["1961"], "not a date"),
        (["2020-02-30"], "no day of the calendar"),
        (["2020-01-01", "2027-01-01"], "row 3: issue_date is after valuation_date"),
    ):
        with pytest.raises(InputError, match=reason):
            dated(*texts)


@pytest.mark.parametrize("heading", ["sum_assured", "duration_mth", "AccountValue", "Face amount"])
def test_policies_in_force_are_not_priced_as_new_business(heading):
    text = f"age,g,{heading}\n30,0.01,108\n"
    assert 'use model = "endowment"' in refusal(text)
    assert cases(text, labels=[heading]).notes == {heading: ["108"]}
    with pytest.warns(LifegridWarning, match="every policy has the default premium, 1,200"):
        cases(text, changes={"premium": None}, labels=[heading])


@pytest.mark.parametrize("heading", ["Monthly premium", "Premium (000)", "SinglePremium", "Premiums paid"])
def test_no_mapping_is_offered_for_a_column_that_may_be_in_another_unit(heading):
    message = refusal(f"age,g,{heading}\n30,0.01,100\n")
    assert "level yearly premium" in message
    assert "columns =" not in message


def test_a_heading_in_percent():
    mapped = {"columns": {"g": "Guarantee (%)"}}
    assert cases("age,Guarantee (%)\n30,2.25\n30,0.9\n30,1%\n", **mapped).settings["g"] == [
        0.0225,
        0.009,
        0.01,
    ]
    assert "could be plain shares" in refusal("age,Guarantee (%)\n30,0.25\n30,0.9\n", **mapped)


def test_a_label_does_not_make_thousands_a_decimal():
    assert "could be 1.2 or 1200" in refusal("age;g;count;Tarif\n30;1%;1.200;2.1\n", labels=["Tarif"])
