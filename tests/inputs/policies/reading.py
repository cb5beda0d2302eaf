"""Reading a small policy file, written in one line with // between its rows, as a study would."""

from pathlib import Path

from lifegrid.study import load_study

_FIXED = {"mortality": {"first_age": 0, "q": [0.01] * 130}, "alpha": 0.4, "r": 0.03, "sigma": 0.1}
_UNLESS_A_COLUMN = {"age": 40, "term": 30, "premium": 100, "g": 0.02}


def book(source, sets, parameters=None, **options):
    """The cases of a text, a Path or a DataFrame, whose columns set the parameters `sets`."""
    if isinstance(source, str):
        Path("book.csv").write_bytes((source.replace(" // ", "\n") + "\n").encode())
        source = Path("book.csv")
    given = {name: value for name, value in _UNLESS_A_COLUMN.items() if name not in sets.split()}
    cases = {"file" if isinstance(source, Path) else "table": source, **options}
    return load_study(
        {"model": "endowment", "cases": cases, "parameters": _FIXED | given | (parameters or {})}
    ).cases
