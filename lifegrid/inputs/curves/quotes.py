"""What a curve's numbers are: spot rates or discount factors, and how compounded."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lifegrid.errors import InputError
from lifegrid.inputs.tables.headings import worded

SPOT, DISCOUNT = QUOTES = ("spot", "discount_factor")
TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "continuous": math.inf}
Points = list[tuple[float, float]]

_WHOLE_LABEL = r"(?:^|(?<=/ )){}(?=$| /)"  # a code counts only where it is a whole label
# Where a heading has several of these, the first decides: "zero coupon price", "swap zero rate".
_KINDS = {
    "forward rates": r"forward|termin(zins|satz|kurs)|a terme|\bsvenf|" + _WHOLE_LABEL.format("if"),
    "par rates": r"\bpar\b(?! (maturite|echeance|an|annee|l[ae]?|pays|devise|duree)\b)|\bau pair\b|\bsvenpy"
    r"|constant maturit|\bcmt\b|\bdgs\b|yields? to maturity|\bytm\b|redemption yield|"
    + _WHOLE_LABEL.format("py"),
    DISCOUNT: r"discount( factors?| function|(?=$| /))|\bdfs?\b|(diskont|abzins)\w*faktor|deflat(o|eu)r"
    r"|(facteur|coefficient)s? d.actualisation|factor(es)? de descuento|fattor[ei] di sconto"
    r"|(zero|zcb?|bond|coupon) prices?|\bprix\b|\b[pbv] ?\((0, ?)?t\)|"
    + _WHOLE_LABEL.format("(price|v|factor|faktor|facteur)"),
    "no interest rates": r"accumulation|aufzins|volatilit(y|ies)(?! adj)|"
    + _WHOLE_LABEL.format(r"(vols?|(credit )?spreads?|shocks|va)( ?\(.*\))?"),
    SPOT: r"spot|zero|\bzc\b|\bsveny|kassa|nullkupon|cupon cero|\bllp\b|\bufr\b",
    "swap rates, which are par rates": r"swap ?(rate|satz|satze|zins|quote)"
    r"|(taux|tipos?|tass[oi]) (de |di )?swap|mid ?swap|\birs\b|"
    + _WHOLE_LABEL.format(r"(\w+ )?swaps?( ?\(.*\)| ?%)?"),
    "": r"swap|\bois\b",  # a swap curve may be of either
}
_COMPOUNDING = {
    "continuous": r"continuous\w*|\bcont\b\.?( ?comp\w*)?|\bstetig\w*|kontinuierlich\w*|\bcontinu[aeo]?\b"
    r"|\(c\.?c\.?\)|(?<=zero )cc\b|(?<=spot )cc\b",
    "semiannual": r"semi ?annual\w*( compound\w*)?|halbjahrlich\w*|semestriel\w*|bond equivalent",
    "quarterly": r"quarterly compound\w*|compound\w*:? quarterly",
    "monthly": r"monthly compound\w*|compound\w*:? monthly",
    "annual": r"annual(ly)? (compound\w*|effective)|effective annual|compound\w*:? annual\w*",
}
# These publishers compound continuously, and say so only on their sites.
_CONTINUOUS = {
    "the Bank of England's": r"\buk (nominal|implied real|implied inflation|ois) spot curve",
    "the European Central Bank's": r"\bsv c ym\b",
    "the US Federal Reserve's": r"\bsveny\b",
}


class Description(NamedTuple):
    """The words by which a file says what kind of numbers a curve holds."""

    kind: str  # a key of _KINDS
    words: str
    in_title: bool


def description_of(label: str, remarks: Sequence[str], titles: Sequence[str]) -> Description | None:
    """What a curve is said to hold: by its label, or else its remarks, or else a title."""

    def kinds(text: str) -> dict[str, str]:
        return {kind: found[0] for kind, said in _KINDS.items() if (found := re.search(said, worded(text)))}

    for texts in ([label], remarks):
        found = [Description(*next(iter(said.items())), False) for said in map(kinds, texts) if said]
        if found:
            return next((said for said in found if said.kind != SPOT), found[0])
    for said in map(kinds, titles):
        if said:  # a title may tell what its spot rates were made from
            return (
                Description(SPOT, said[SPOT], True)
                if SPOT in said
                else Description(*next(iter(said.items())), True)
            )
    return None


def can_be(quote: str | None, said: Description | None) -> bool:
    """Whether a curve with this description could be of the kind `quote`."""
    if said is None or said.kind == "" or (said.in_title and said.kind == SPOT):
        return True
    return said.kind == (quote or SPOT)


def check_quote(quote: str | None, said: Description | None, must_say: bool) -> None:
    """Refuse a curve that is described as another kind than `quote`, or that may hold par rates.

    With `must_say`, either the file or the study has to state the kind.
    """
    if said and not can_be(quote, said):
        if said.kind == SPOT:
            raise InputError(f"quote is {quote}, but it says {said.words!r}, and so holds spot rates")
        advice = f"These are {said.kind}. Give spot (zero-coupon) rates, or discount factors"
        if said.kind == DISCOUNT:
            advice = f'These are discount factors. Set quote = "{DISCOUNT}"'
        raise InputError(f"does not hold annual-effective spot rates: it says {said.words!r}. {advice}")
    if quote is None and (must_say if said is None else said.kind == ""):
        doubt = f"it says {said.words!r}, and swaps are quoted" if said else "curves are often published so"
        raise InputError(
            f"does not say that it holds spot rates, and {doubt} as par rates, which cannot be used. "
            "The US Treasury's yields are par rates. "
            f'Only if its publisher calls these spot or zero rates, set quote = "{SPOT}"'
        )


def compounding_of(asked: str | None, texts: Sequence[str]) -> str:
    """The compounding to use: the study's (`asked`) or annual. Refused if the file says otherwise.

    `texts` are the file's labels and titles, nearest to the curve first.
    """
    for text in map(worded, texts):
        for compounding, pattern in _COMPOUNDING.items():
            if not (found := re.search(pattern, text)):
                continue
            if asked is None and compounding != "annual":
                raise InputError(
                    f"does not hold annual-effective spot rates: it says {found[0]!r}. "
                    f'Set compounding = "{compounding}"'
                )
            # "Semi-annual" alone may be how often it is published.
            if asked not in (None, compounding) and (compounding != "semiannual" or "compound" in found[0]):
                raise InputError(f"compounding is {asked}, but it says {found[0]!r}")
            return asked or compounding
    for publisher, pattern in _CONTINUOUS.items():
        if asked is None and any(re.search(pattern, worded(text)) for text in texts):
            raise InputError(
                f"looks like {publisher} curve, which is compounded continuously. "
                'Set compounding = "continuous", or "annual" if its rates have been converted'
            )
    return asked or "annual"


def annual(rate: float, compounding: str) -> float:
    """Convert a rate to annual-effective. One out of range is kept, so that its error quotes the file."""
    times = TIMES_A_YEAR[compounding]
    if times == 1 or not -0.5 < rate < 1:
        return rate
    return math.expm1(rate if times == math.inf else times * math.log1p(rate / times))


def _forwards(factors: Points) -> list[float]:
    """The continuously compounded forward rates between consecutive discount factors."""
    knots = [(0.0, 1.0), *sorted({t: value for t, value in factors if t > 0}.items())]
    return [math.log(before / after) / (t - s) for (s, before), (t, after) in pairwise(knots)]


def like_discount_factors(points: Points) -> bool:
    """Whether numbers fall from 1, or from 100, at a pace that interest could explain."""
    if min(value for _, value in points) <= 0 or (len(points) > 1 and len({v for _, v in points}) == 1):
        return False
    for par in (1, 100):
        forwards = _forwards([(t, value / par) for t, value in points])
        from_par = all(value == par for t, value in points if t == 0) and min(points)[1] > 0.25 * par
        if from_par and forwards and all(-0.02 < forward < 0.45 for forward in forwards):
            return True
    return False


def from_discount_factors(factors: Points) -> Points:
    """Annual-effective spot rates, P(0, t)^(-1/t) - 1."""
    for t, value in factors:
        if value <= 0 or (t == 0 and value != 1):
            needed = "1" if t == 0 else "above 0"
            raise InputError(f"the discount factor at maturity {t:g} is {value:g}; it must be {needed}")
    if not all(-0.02 < forward < 1 for forward in _forwards(factors)):
        raise InputError(f"quote is {DISCOUNT}, but its values do not fall from 1 as discount factors do")
    return [(t, math.expm1(-math.log(value) / t) + 0.0 if t else 0.0) for t, value in factors]
