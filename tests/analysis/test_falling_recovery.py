"""A recovery that falls as defaults rise."""

import numpy as np
import pytest
from made_fits import unsampled_fit
from pools import LINEAR, STRUCTURE, copula, observed
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import binom, norm

import bayescred as bc

FIVE = STRUCTURE.query("tenor_years == 5")


@pytest.mark.parametrize("names", [0, 30])
def test_expected_losses_are_those_of_a_direct_quadrature(names):
    scores = np.linspace(-8, 8, 8001)
    weights = norm.pdf(scores) / norm.pdf(scores).sum()

    def fractions(threshold):
        return ndtr((threshold + np.sqrt(0.3) * scores) / np.sqrt(0.7))

    def surplus(threshold):
        p = fractions(threshold)
        return weights @ (p * (1 - 0.4 * (1 - p))) - 0.6 * -np.expm1(-0.02 * 5)

    p = fractions(brentq(surplus, -5, 0))[:, None]
    counts = np.arange(names + 1)
    defaults, chances = (counts / names, binom.pmf(counts, names, p)) if names else (p, 1.0)
    losses = defaults * (1 - 0.4 * (1 - p))
    exact = [
        100 * weights @ (chances * np.clip((losses - attach) / (detach - attach), 0, 1)).sum(axis=1)
        for attach, detach in FIVE[["attach_pct", "detach_pct"]].to_numpy() / 100
    ]
    found = copula(0.02).price(FIVE, names=names, falling_recovery=True, expected_loss=True)
    np.testing.assert_allclose(found.query("horizon_years == 5")["median"], exact, rtol=0.005)


@pytest.mark.parametrize("fit", [copula(), LINEAR], ids=["copula", "linear-mv"])
def test_it_keeps_the_index_and_moves_loss_from_the_equity_to_the_top(fit):
    fixed, falling = (fit.price(FIVE, falling_recovery=x)["median"].to_numpy() for x in (False, True))
    assert falling[-1] == pytest.approx(fixed[-1], rel=1e-8)
    assert falling[0] < fixed[0] and falling[-2] > 1.3 * fixed[-2]
    top = [fit.price(tranche=(60, 100), tenor=10, falling_recovery=x)["median"].item() for x in (False, True)]
    assert top[0] == 0 < top[1]


def test_with_it_the_most_senior_quotes_of_2006_are_matched():
    fit = unsampled_fit(
        "cdx-2006",
        "gaussian-copula",
        8,
        priors={"hazard": "LogNormal(-4.9, 0.05)"},
        fixed={"correlation": 0.3},
        falling_recovery=True,
    )
    table = bc.read("cdx-2006").frame
    tranches = table["quote_type"] != "index"
    matched = fit.price(match_quotes=True, hold_out_index=True)["median"]
    np.testing.assert_allclose(matched[tranches], observed(table)[tranches], rtol=0.01)
