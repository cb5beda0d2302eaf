"""Reading small tables, written in one line with // between their rows, as a study would."""

from pathlib import Path

from lifegrid.parameters.sources import ImprovementScale, MortalityTable, YieldCurve


def _read(kind, text, keys):
    Path("input.csv").write_text(text.replace(" // ", "\n"), encoding="utf-8")
    return loaded(kind, {"file": "input.csv", **keys})


def loaded(kind, value):
    return kind().read(value)


def curve(text, **keys):
    return _read(YieldCurve, text, keys)


def table(text, **keys):
    return _read(MortalityTable, text, keys)


def scale(text, **keys):
    return _read(ImprovementScale, text, keys)
