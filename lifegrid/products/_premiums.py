"""What the products with a `premium_term` share."""

from lifegrid.errors import InputError


def premiums_within_term(premium_term: int | None, term: int) -> None:
    if premium_term is not None and premium_term > term:
        raise InputError("premium_term is longer than term")
