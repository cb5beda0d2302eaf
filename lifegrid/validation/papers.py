"""The papers' published figures, recomputed."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from lifegrid.api import value
from lifegrid.validation.figures import Figure, Known, Leeway


def figures() -> list[Figure]:
    return [*_option_table(), *_combined_options(), *_term_life(), *_policy_design()]


def _figure(
    paper: str, item: str, published: str, cell: xr.Dataset, name: str, scale: float = 1, **more: Any
) -> Figure:
    return Figure(
        paper,
        item,
        published,
        scale * float(cell[name]),
        scale * float(cell.get(f"{name}_stderr", 0)),
        **more,
    )


# Males of SSA Actuarial Study 120 (Bell and Miller), per 100,000: born 1980 from age 30, 1960 from 50.
_COHORTS = {
    30: [116, 120, 126, 134, 143, 153, 165, 178, 192, 208, 224, 240, 258, 276, 294, 315, 336, 353, 367, 378],
    50: [478, 498, 526, 561, 604, 653, 708, 767, 831, 900],
}
_SW = "Schmeiser-Wagner"
_EDITION = (
    "The likely cause is the paper's earlier edition of the table: rates 5% higher give 29.28% and 139.5."
)
_SIGMA = "The paper prints sigma = 0.20 in two rows whose figures belong to 0.10, as shown just above each."
_EIGHT_PREMIUMS = Known(
    "Eight premiums are worth 8,345.72. The paper's 8,386 implies a ninth on 5% of paths, within its 8.0.",
    8345.72,
    0.005,
)
_NO_ERROR = Leeway(
    "The paper gives no standard error here, so 0.2 is allowed: that of its like figures.", 0.2
)
_VANISHES = Leeway(
    "The paper says that the value all but vanishes. That is taken as under 5% of 33.5.", 0.05 * 33.5 - 0.5
)


def reference_contract(age: int = 30, **changes: Any) -> xr.Dataset:
    """Value Schmeiser and Wagner's reference contract, with any `changes` to its parameters."""
    mortality = {"first_age": age, "q": [q / 100_000 for q in _COHORTS[age]]}
    contract: dict[str, Any] = {"term": 10, "sigma": 0.2, "g": 0.03, "r": 0.04} | changes
    return value("premium_options", convention="published", age=age, mortality=mortality, **contract)


def _option_table() -> Iterator[Figure]:
    rows: list[tuple[dict[str, Any], str, str, float]] = [
        ({}, "24.1", "33.5", 0.2),
        ({"age": 50}, "29.3", "139.7", 0.4),
        ({"term": 20, "sigma": 0.1}, "42.8", "137.6", 1.1),
        ({"sigma": 0.1}, "42.4", "33.5", 0.3),
        ({"g": 0.01}, "36.1", "32.1", 0.6),
        ({"sigma": 0.1, "g": 0.01, "r": 0.02}, "32.4", "37.7", 0.2),
    ]
    for changes, alpha, worth, stderr in rows:
        cell = reference_contract(**changes).sel(option="paid_up", strategy="threshold")
        label = ", ".join(f"{name} {number}" for name, number in changes.items()) or "reference contract"
        older = "age" in changes
        known = (
            (Known(_EDITION, 28.96134, 0.001), Known(_EDITION, 133.4155, 0.005)) if older else (None, None)
        )
        yield _figure(_SW, f"{label}: alpha, %", alpha, cell, "alpha", 100, known=known[0])
        yield _figure(_SW, f"{label}: paid_up", worth, cell, "value", published_stderr=stderr, known=known[1])
        if changes.get("sigma") and len(changes) > 1:
            printed: dict[str, Any] = changes | {"sigma": 0.2}
            misprinted = reference_contract(**printed)
            known_alpha = Known(_SIGMA, 24 if "term" in changes else 18, 0.5)
            yield _figure(
                _SW,
                f"{label.replace('sigma 0.1', 'sigma 0.2')}: alpha, %",
                alpha,
                misprinted,
                "alpha",
                100,
                known=known_alpha,
            )


def _combined_options() -> Iterator[Figure]:
    """Schmeiser and Wagner's figures for combined options and adjustments, on the reference contract."""
    base, swiss = reference_contract(), reference_contract(max_pause=2)
    rows = [
        *((base, option, strategy, "33.5", 0.2, "5.0", "10.0", premiums, 0.0)
          for option in ("paid_up_resume", "paid_up_surrender")
          for strategy, premiums in (("best_fixed", "5535"), ("threshold", "5535"))),
        (base, "paid_up_resume", "hindsight", "198.1", 0.2, "3.9", "9.6", "4493", 3.1),
        (base, "paid_up_surrender", "hindsight", "283.1", 0.2, "4.7", "5.7", "4998", 2.9),
        (swiss, "paid_up_resume", "threshold", "20.7", 0.3, "8.0", "10.0", "8386", 0.0),
    ]  # fmt: skip
    for contract, option, strategy, worth, stderr, first, second, premiums, premiums_stderr in rows:
        cell = contract.sel(option=option, strategy=strategy)
        label = f"{option}, {'max_pause 2' if contract is swiss else strategy}"
        yield _figure(_SW, f"{label}: value", worth, cell, "value", published_stderr=stderr)
        yield _figure(_SW, f"{label}: first year", first, cell, "first_exercise")
        yield _figure(_SW, f"{label}: second year", second, cell, "second_exercise")
        known = _EIGHT_PREMIUMS if contract is swiss else None
        yield _figure(
            _SW,
            f"{label}: premiums",
            premiums,
            cell,
            "premiums_pv",
            published_stderr=premiums_stderr,
            known=known,
        )

    bonus = reference_contract(surrender_adjustment=0.005).sel(strategy="threshold")
    for option, worth in (("surrender", "45.5"), ("paid_up_surrender", "56.0")):
        cell = bonus.sel(option=option)
        yield _figure(_SW, f"surrender_adjustment 0.5%: {option}", worth, cell, "value", leeway=_NO_ERROR)
    cell = reference_contract(paid_up_adjustment=-0.01).sel(option="paid_up", strategy="threshold")
    yield _figure(_SW, "paid_up_adjustment -1%: paid_up", "0", cell, "value", leeway=_VANISHES)


_MAO = "Mao et al."
_CUT = Leeway("The paper cuts this price short: its own profit and policies imply 0.057455.", 0.00005)
_YEARLY = "The paper's 0.0307 comes from its appendix's yearly approximation; its equation (4) gives 0.03043."
_DEFAULT_RISK = (
    "The paper's results with default risk do not follow from its stated model, which is what is computed."
)
MAO: dict[str, Any] = {"age": 49, "term": 5, "mortality": "soa:107", "expense": 0.2, "correlation": 0.5}
MAO |= {"r": 0.07, "rate_speed": 0.24, "rate_mean": 0.05, "rate_sigma": 0.1}
MAO |= {"demand_intercept": 0.075, "demand_volume": 2e-6, "demand_default": 4e-4, "demand_claims": 0.1}


def _term_life() -> Iterator[Figure]:
    def cell(**changes: Any) -> xr.Dataset:
        return value("term_life", **MAO | changes)

    safe = cell(sigma=0.03, claim_value=0.0307)
    for name, published in (("policies", "10308"), ("price", "0.0574"), ("profit", "212.4891")):
        cut = _CUT if name == "price" else None
        yield _figure(
            _MAO, f"no default, claim_value 0.0307: {name}", published, safe, f"{name}_no_default", leeway=cut
        )
    rows = [
        (0.03, [("212.5", 215.565), ("10308", 10381.8), ("0", 0.0)]),
        (0.2, [("192.5", 184.091), ("8632", 7905.83), ("6.04", 8.88482)]),
        (0.5, [("112.0", 110.544), ("4084", 4044.87), ("36.66", 39.9823)]),
    ]
    for sigma, figures in rows:
        risky = cell(sigma=sigma)
        if sigma == 0.03:
            yield _figure(
                _MAO, "claim_value", "0.0307", risky, "claim_value", known=Known(_YEARLY, 0.0304297, 1e-7)
            )
        accuracies = {"profit": 0.002, "policies": 0.015, "insolvency_put": 0.03}
        for (name, accuracy), (published, independent) in zip(accuracies.items(), figures):
            reason = _YEARLY if sigma == 0.03 else _DEFAULT_RISK
            known = Known(reason, independent, accuracy * independent) if independent else None
            yield _figure(_MAO, f"sigma {sigma}: {name}", published, risky, name, known=known)


_CX = "Calidonio-Xu"
_CEILING = "The paper's 19.37 is the ceiling at alpha = 1, not at its own 98.6%; the premium follows from it."
_FAIR_VALUE = (
    "The paper's formula gives a fair value 0.1-1.3% above its table's, and the premium follows. "
    "The cause is not known."
)
DESIGN: dict[str, Any] = {
    "convention": "published",
    "age": 40,
    "term": 6,
    "mortality": "soa:1501",
    "mortality_year": 2002,
    "benefit": 10,
    "r": 0.03,
    "sigma": 0.15,
    "expected_return": 0.15,
    "invested_share": 0.85,
    "market_size": 10_000,
    "take_up": 0.85,
    "lapse": [0, 0.1, 0.1, 0.1, 0.1],
    "surrender_payout": [0, 0.6, 0.6, 0.8, 0.8],
}


def _policy_design() -> Iterator[Figure]:
    cases = {
        1: value("policy_design", alpha=0.986, g=[0.0047] * 2 + [0.0095] * 2 + [0.0142] * 2, **DESIGN),
        2: value("policy_design", alpha=0.9623, g=[0.0073] * 2 + [0.0253] * 2 + [0.0254] * 2, **DESIGN),
    }
    rows = [
        (1, "fair_value", "12.03", Known(_FAIR_VALUE, 12.0464, 1e-4)),
        (1, "premium_ceiling", "19.37", Known(_CEILING, 19.1602, 1e-4)),
        (1, "annual_premium", "2.33", Known(_CEILING, 2.3217, 1e-4)),
        (2, "fair_value", "12.07", Known(_FAIR_VALUE, 12.2207, 1e-4)),
        (2, "premium_ceiling", "18.81", None),
        (2, "annual_premium", "2.28", Known(_FAIR_VALUE, 2.3063, 1e-4)),
    ]
    for case, name, published, known in rows:
        yield _figure(_CX, f"case {case}: {name}", published, cases[case], name, known=known)
