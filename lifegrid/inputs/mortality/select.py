"""Select tables: reading their duration headings, and arranging their rates by issue age and duration."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs.mortality.table import Table, from_survivors
from lifegrid.inputs.tables.headings import worded

ISSUE, ATTAINED = ROWS = ("issue_age", "attained_age")
ULTIMATE = -1  # in place of a duration

_YEAR = r"(?:(?:policy |select )?years?|(?:versicherungs|selektions)?jahr|annee|ann?o|jaar)"
_DURATION = rf"(?:dur\w*?|dauer|select|{_YEAR})"
_NUMBERED = re.compile(
    rf"(?:(?:(?P<prefix>\D+?) )??{_DURATION}|(?P<symbol>q)|t)?"
    r"[ .=]*(?P<t>\d\d?)(?P<on> ?\+| and over)?"
)
_ORDINAL = re.compile(rf"(\d\d?)(?:st|nd|rd|th|\.|e|ere|eme) ?{_YEAR}")
_ULTIMATE = re.compile(r"(?:(?P<prefix>\D+?) )??(?:ult\w*|endtafel)\.?( .*)?")
# q[x], q[x]+1, q[x-1]+1, qx+2 and qx, once spaces, braces and round brackets are dropped.
_NOTATION = re.compile(
    r"(?P<prefix>.*?)(?P<symbol>[ql])(?:\[[xy](?P<back>-\d\d?)?\](?:\+(?P<t>\d\d?))?|[xy](?P<later>\+\d\d?)?)"
)
_AGE_BASIS_WORDS = {
    ISSUE: re.compile(
        r"issue|entry|select(ion)? age|at select|eintritt|beginnalter|entree|souscription|adhesion|entrada"
        r"|ingresso|\[[xy]\]"
    ),
    ATTAINED: re.compile(r"attained|current age|erreicht|atteint|alcanzada|raggiunta|bereikte"),
}


class Duration(NamedTuple):
    """What the heading of one column of a select table says."""

    t: int
    prefix: str = ""  # such as a sex, or "1000"
    symbol: str = ""  # q or l
    rows: str | None = None  # what its notation makes of the row's age
    open_ended: bool = False  # as "2+" is

    @property
    def is_plain(self) -> bool:
        """Whether the heading is just qx or lx. Such a column is always by attained age."""
        return self.t == ULTIMATE and self.symbol != "" and self.rows is None and not self.open_ended


def duration_in(heading: str) -> Duration | None:
    """Parse a select table's heading, such as q[x]+1, "Year 2" or "Ultimate". None for any other."""
    text = worded(heading).replace("−", "-").replace("–", "-")
    if found := _NOTATION.fullmatch(re.sub(r"[ (){}]", "", text)):
        prefix, symbol = found["prefix"], found["symbol"]
        if "[" not in text:
            return Duration(ULTIMATE, prefix, symbol, ISSUE if found["later"] else None)
        t = int(found["t"] or 0)
        if found["back"] and int(found["back"]) != -t:
            return None
        return Duration(t, prefix, symbol, ATTAINED if found["back"] else ISSUE if t else None)
    if found := _NUMBERED.fullmatch(text):
        t = ULTIMATE if found["on"] else int(found["t"])
        return Duration(t, found["prefix"] or "", found["symbol"] or "", None, bool(found["on"]))
    if found := _ORDINAL.fullmatch(text):
        return Duration(int(found[1]))
    found = _ULTIMATE.fullmatch(text)
    return Duration(ULTIMATE, found["prefix"] or "") if found else None


def _age_bases_in(text: str) -> set[str]:
    """Which of ISSUE and ATTAINED a text mentions."""
    return {rows for rows, pattern in _AGE_BASIS_WORDS.items() if pattern.search(worded(text))}


def rows_of(
    name: str, asked: str | None, columns: Sequence[Duration], age_heading: str, beside: str, title: str
) -> str:
    """Whether a select table's rows are by issue age or by attained age: ISSUE or ATTAINED.

    `asked` is the study's `rows`, and `beside` the headings of any other columns of ages.
    """
    notation = {column.rows for column in columns if column.rows}
    if len(notation) > 1:
        raise InputError("its headings mix rows by issue age, as in q[x]+1, and attained age, as in q[x-1]+1")
    headed = notation or _age_bases_in(age_heading)
    if len(headed) == 1:
        (said,) = headed
        if asked not in (None, said):
            raise InputError(
                f"rows is {asked}, but its headings say that rows are by {said.replace('_', ' ')}"
            )
        return said
    if asked:
        return asked
    if not headed and any(column.open_ended for column in columns):  # the CMI's habit
        return ISSUE if _age_bases_in(title) == {ISSUE} else ATTAINED
    # With one select year and a column qx, both readings are the same.
    if (
        _age_bases_in(beside) == {ATTAINED}
        or _age_bases_in(title) == {ISSUE}
        or (len(columns) == 2 and columns[-1].is_plain)
    ):
        return ISSUE
    if _age_bases_in(title) == {ATTAINED} and "ultimate" not in worded(title):
        return ATTAINED
    warn(
        f"{name} is a select table whose headings do not say what a row's age is. It was read by issue age: "
        "a life stays in its row. If rows are by attained age, a life moves down a row each year, and these "
        f'rates are wrong. Set rows = "{ISSUE}" or rows = "{ATTAINED}"'
    )
    return ISSUE


def select_table(
    name: str,
    cells: Mapping[tuple[int, int], float],
    rows: str,
    plain_ultimate: bool,
    survivors: bool,
    note: str,
) -> Table:
    """Build a select table from `cells`, which are by the row's age and the duration.

    With `plain_ultimate`, the ultimate column is by attained age whatever `rows` is. With `survivors`, the
    cells are numbers of survivors, and not q.
    """
    durations = sorted({place for _, place in cells} - {ULTIMATE})
    if not durations or durations[0] > 1 or durations != list(range(durations[0], durations[-1] + 1)):
        raise InputError(f"its durations, {listing(durations)}, are not consecutive years from 0 or 1")
    attained, period = rows == ATTAINED, len(durations)
    select, ultimate = {}, {}
    for (age, place), value in cells.items():
        t = place - durations[0]
        if place == ULTIMATE:
            ultimate[age if attained or plain_ultimate else age + period] = value
        elif not attained or age >= t:
            select[age - t if attained else age, t] = value
    note = f"{note}, select rows by {rows.replace('_', ' ')}"
    # Down a column by attained age, the last duration has a rate for every later year of a life.
    continues = attained and not ultimate and period > 1
    if continues:
        ultimate = {age + t: value for (age, t), value in select.items() if t == period - 1}
        note += ", the last duration going on"
    if survivors:
        select, ultimate = _from_survivors(select, ultimate, period), from_survivors(ultimate)
    return Table(name, ultimate, select, note=note, last_duration_repeats=continues and not survivors)


def _from_survivors(
    select: Mapping[tuple[int, int], float], ultimate: Mapping[int, float], period: int
) -> dict[tuple[int, int], float]:
    """q[x]+t = 1 - l[x]+t+1 / l[x]+t, where the last select year leads into the ultimate column."""
    rates = {}
    for (age, t), alive in select.items():
        left = select.get((age, t + 1)) if t + 1 < period else ultimate.get(age + period)
        if left is not None and left > alive:
            raise InputError(f"the number of survivors selected at {age} rises after age {age + t}")
        if left is not None and alive > 0:
            rates[age, t] = (alive - left) / alive
    return rates
