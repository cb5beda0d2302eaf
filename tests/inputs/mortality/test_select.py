import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.mortality import Source, load
from tests.inputs.reading import table

pytestmark = pytest.mark.filterwarnings("error")
BODY = " // ".join(f"{40 + n},0.001{n},0.002{n},0.003{n}" for n in range(5))
LONG = " // ".join(f"{40 + n},{t},0.00{t + 1}{n}" for t in range(3) for n in range(5))
ALONG, DOWN = (0.001, 0.002, 0.003), (0.001, 0.0021, 0.0032, 0.0033)


@pytest.mark.parametrize(
    "text", [f"Age,0,1,2 // {BODY}", f"age,duration,q // {LONG}", f"x,1,2,Ult // {BODY}"]
)
def test_rows_that_the_headings_do_not_explain(text):
    with pytest.warns(LifegridWarning, match="issue_age.*attained_age"):
        assert table(text).rates(40, 3) == ALONG
    assert table(text, rows="issue_age").rates(40, 3) == ALONG
    found = table(text, rows="attained_age")
    assert found.rates(40, 4) == DOWN
    assert "select rows by attained age" in found.note


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{headings} // {BODY}"
            for headings in (
                "x,q[x],q[x-1]+1,qx",
                "x,q[x],q[x−1]+1,q[x−2]+2",
                "Age,q_[x],q_{[x-1]+1},q_x",
                "AttAge,Dur1,Dur2,Ult",
                "ATTAINEDAGE,DUR_1,DUR_2,DUR_3",
                "Age x,Duration 0,Duration 1,Durations 2+",
                "Erreichtes Alter,1. Jahr,2. Jahr,3. Jahr",
                "Âge atteint,Année 1,Année 2,Ultime",
                "Select rates by attained age // Age,1st year,2nd year,3rd year",
            )
        ),
        f"attained_age,PolicyYear,qx // {LONG}",
        f"AttainedAge,Dur,qx // {LONG.replace(',2,', ',ult,')}",
    ],
)
def test_headings_that_say_attained_age(text):
    assert table(text).rates(40, 4) == DOWN
    assert table(text, rows="attained").rates(40, 4) == DOWN


@pytest.mark.parametrize(
    "headings",
    [
        "x,q[x],q[x]+1,qx+2",
        "[x],0,1,2",
        "IssueAge,PolYr1,PolYr2,PolYr3",
        "iss_age,Male Dur 1,Male Dur 2,Male Ult",
        "Eintrittsalter,Jahr 1,Jahr 2,Jahr 3",
        "Age at entry,q1,q2,Ultimate",
    ],
)
def test_headings_that_say_issue_age(headings):
    assert table(f"{headings} // {BODY}").rates(40, 3) == ALONG
    with pytest.raises(InputError, match="rows is attained_age"):
        table(f"{headings} // {BODY}", rows="attained_age")


def test_a_column_qx_is_by_attained_age_and_can_be_had_alone():
    text = f"x,q[x],q[x]+1,qx // {BODY}"
    assert table(text).rates(40, 4) == (0.001, 0.002, 0.0032, 0.0033)
    assert table(text, column="qx").rates(40, 2) == (0.003, 0.0031)


@pytest.mark.parametrize(
    "text",
    [
        "x,l[x],l[x]+1,lx+2 // 40,10000,9990,9970 // 41,9972,9960,9940",
        "lx+2,l[x]+1,l[x],x // 9970,9990,10000,40 // 9940,9960,9972,41",
        "x,l[x],l[x]+1,lx+2 // years,-,-,- // 40,10000,9990,9970 // 41,9972,9960,9940",
        "[x],l_[x],l_[x]+1,l_{x+2},x+2 // 40,10000,9990,9970,42 // 41,9972,9960,9940,43",
        "x,l[x],l[x-1]+1,lx // 40,10000,, // 41,9972,9990, // 42,9944,9960,9970 // 43,9910,9930,9940",
        "Survivors,,, // ,lx,, // Issue age,0,1,Ult // 40,10000,9990,9970 // 41,9972,9960,9940",
    ],
)
def test_select_survivors(text):
    assert table(text).rates(40, 3) == pytest.approx((10 / 10000, 20 / 9990, 30 / 9970), rel=1e-12)


def test_a_column_for_a_later_age_is_no_choice():
    assert table("x,l(x),l(x+1) // 40,1000,999 // 41,999,997").rates(40, 1) == (0.001,)


def test_a_unit_in_the_notation():
    assert table("x,1000q[x],1000q[x]+1,1000qx+2 // 40,1,2,3").rates(40, 3) == ALONG


def test_the_last_duration_going_on_leaves_the_digest_of_the_last_release():
    assert table(f"Attained age,0,1,2 // {BODY}").digest.startswith("455949516a4f194d")


def test_rows_must_fit_the_table(cli):
    with pytest.raises(InputError, match="no durations"):
        table("age,q // 40,0.001", rows="issue_age")
    with pytest.raises(InputError, match="by issue age"):
        load(Source("soa:3287", rows="attained_age"))
    table(f"Age,0,1,2 // {BODY}", rows="issue_age")
    _, out, note = cli("mortality", "input.csv", "--rows", "attained_age", "--age", 40, "--term", 2)
    assert out == "age,q\n40,0.001\n41,0.0021\n"
    assert "attained age" in note
