"""The compiled kernel against plain NumPy on the same draws, and what its rules can see."""

import numpy as np
import pytest

from lifegrid.models.premium_options import steps
from lifegrid.models.premium_options.accounts import new_group
from lifegrid.models.premium_options.contract import without_control_variate
from lifegrid.models.premium_options.kernel import HINDSIGHT, new_outcomes, new_sums, sum_payoffs
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.draws import Stream
from lifegrid.montecarlo.sampling import TILE, Chunk
from lifegrid.montecarlo.vectors import LANES
from lifegrid.study import load_study
from tests.independent.plain import option_payoffs
from tests.support import OPTIONS, study

MOVING = {"rate_sigma": 0.01, "rate_speed": 0.1, "correlation": 0.3}


@pytest.mark.parametrize("rates", [{}, MOVING], ids=["flat", "moving"])
@pytest.mark.parametrize("convention", ["published", "consistent"])
def test_kernel_matches_plain_numpy(convention, rates):
    terms = {"convention": convention, "g": 0.02, "alpha": 0.4, "max_pause": 3, "paid_up_adjustment": -0.01}
    terms |= {"resume_adjustment": list(np.linspace(0, 0.02, 7)), "surrender_adjustment": 0.005}
    simulation = {"paths": 512, "control_variates": False}
    cell = load_study(
        study(simulation=simulation, age=70, term=8, mortality="soa:42", **terms, **rates)
    ).cell(())
    prepared, chunk = steps.prepare(cell), Chunk(0, 0, 512)
    found = steps.finish(prepared, steps.simulate(prepared, chunk), 512)

    growth, discount, _ = prepared.contracts[0].economy.scenarios(Stream(0, "sobol"), chunk)
    discount = np.tile(discount, (1, 512 // discount.shape[1]))
    dues = 1200 * cell.survival[:8, None] * discount[:8]
    for k, (option, by_dates) in enumerate(option_payoffs(cell.q, growth - 1, discount, **terms).items()):
        expected = np.full_like(found[option], np.nan)
        for (i, j), payoff in by_dates.items():
            if expected.ndim == 1 or j < 8:
                expected[(i - 1, j - 1)[: expected.ndim]] = payoff.mean()
        np.testing.assert_allclose(found[option], expected, atol=1e-8)

        payoffs = np.array([np.zeros(512), *by_dates.values()])
        first, second = np.array([(8, 8), *by_dates])[payoffs.argmax(axis=0)].T
        years = np.arange(8)[:, None]
        paying = (years < first) | ((years >= second) & (option == "paid_up_resume"))
        assert found["value"][k, -1] == pytest.approx(payoffs.max(axis=0).mean(), abs=1e-8)
        assert found["first_exercise"][k, -1] == pytest.approx(first.mean())
        assert found["premiums_pv"][k, -1] == pytest.approx((dues * paying).sum(axis=0).mean())
        if expected.ndim == 2:
            assert found["second_exercise"][k, -1] == pytest.approx(second.mean())


@pytest.mark.parametrize(
    "limits", [{}, {"max_pause": 3}, {"max_pause": 4, "resume_year": [4, 7, 8]}], ids=str
)
def test_rules_are_paid_for_the_dates_they_choose(limits):
    terms = {"convention": "consistent", "g": 0.02, "alpha": 0.3, "resume_adjustment": 0.01}
    cell = load_study(study(age=60, term=10, mortality="soa:42", **terms, **limits, **MOVING)).cell(())
    priced = steps.prepare(cell).contracts[0]
    contract, outcomes = without_control_variate(priced.contract), new_outcomes()
    market = priced.crediting.market(priced.economy.scenarios(Stream(3, "sobol"), Chunk(0, 0, TILE)))
    sum_payoffs(contract, priced.rules, market, new_group(10), outcomes, new_sums(contract))

    plain = option_payoffs(cell.q, market.growth[:, -LANES:] - 1, market.discount[:, -LANES:], **terms)
    assert len(np.unique(outcomes["second"][2, 1])) > 2, "the rule must have choices to make"
    for option, by_dates in enumerate(plain.values()):
        for first, second, paid in outcomes[option].tolist():
            dates = list(zip(first.astype(int), second.astype(int)))
            assert all(pair == (10, 10) or contract.offered[option][pair] for pair in dates)
            expected = [by_dates[pair][lane] if pair != (10, 10) else 0 for lane, pair in enumerate(dates)]
            np.testing.assert_allclose(paid, expected, atol=1e-8)


@pytest.mark.parametrize("rates", [{}, MOVING], ids=["flat", "moving"])
def test_rules_cannot_see_the_future(rates):
    contract = {"convention": "consistent", "mortality": "soa:3288", "age": 50, "term": 25}
    priced = steps.prepare(load_study(study(**contract, **rates)).cell(())).contracts[0]
    ours, other = (
        priced.crediting.market(priced.economy.scenarios(Stream(seed, "sobol"), Chunk(0, 0, TILE)))
        for seed in (1, 2)
    )

    def dates(market):
        found = []
        for path in range(0, TILE, LANES):  # the kernel leaves the dates of its last group
            group, outcomes = Market(*(a[:, path : path + LANES].copy() for a in market)), new_outcomes()
            sum_payoffs(
                priced.contract, priced.rules, group, new_group(25), outcomes, new_sums(priced.contract)
            )
            found.append([outcomes["first"], outcomes["second"]])
        return np.concatenate(found, axis=-1)

    before = dates(ours)
    assert len(np.unique(before[1, OPTIONS.index("paid_up_resume"), 1])) > 3, (
        "the rule must have choices to make"
    )
    for date in (5, 12, 18, 22):
        known = (date, date + 1, date + 1, date + 1)  # growth[t] is known only at t + 1
        after = dates(Market(*(np.vstack([a[:n], b[n:]]) for a, b, n in zip(ours, other, known))))
        same = np.minimum(before, date + 1) == np.minimum(after, date + 1)
        assert same[:, :, :HINDSIGHT].all()
        assert not same[:, :, HINDSIGHT].all()
