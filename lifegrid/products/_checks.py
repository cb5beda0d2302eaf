"""Checks that several products share."""

from lifegrid.errors import InputError


def premiums_within_term(premium_term: int | None, term: float) -> None:
    if premium_term is not None and premium_term > term:
        raise InputError("premium_term is longer than term")


def instalments_fit_months(frequency: int) -> None:
    if frequency not in (1, 2, 4, 12):
        raise InputError(f"frequency is {frequency}, but must be 1, 2, 4 or 12 instalments a year")
