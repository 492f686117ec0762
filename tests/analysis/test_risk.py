"""Tranches' hedges, against repricing."""

import io

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from pools import LINEAR, STRUCTURE, copula, made_names, quoted_by
from scipy.stats import norm

import bayescred as bc
from bayescred.cli import main
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import Contracts

NAMES = made_names(25)
TRANCHES = STRUCTURE.query("tenor_years == 5").assign(quote_type="upfront", running_bp=100.0)


def of(table, quantity, name=""):
    return table[(table["quantity"] == quantity) & (table["name"] == name)]["median"].to_numpy()


def upfronts(names, tranches=TRANCHES, **options):
    return copula().price(tranches, constituents=names, **options)["median"].to_numpy()


def widened(chosen):
    return NAMES.assign(spread_bp=NAMES["spread_bp"] + chosen)


@pytest.mark.parametrize("options", [{}, {"write_down": True, "trade_date": "2025-03-28"}])
def test_cs01_and_a_names_delta_are_those_of_repricing(options):
    table, base = bc.risk(copula(), TRANCHES, constituents=NAMES, **options), upfronts(NAMES, **options)
    np.testing.assert_allclose(of(table, "cs01"), upfronts(widened(1), **options) - base, rtol=1e-3)
    chosen = NAMES["name"] == "N07"
    gain = upfronts(widened(chosen), **options) - base
    alone = bc.risk(copula(), index=True, tenor=5, constituents=NAMES[chosen], **options)
    np.testing.assert_allclose(of(table, "name_delta", "N07"), gain / of(alone, "cs01"), rtol=2e-3)


def test_a_jump_to_default_is_the_payout_and_the_change_in_what_is_left():
    name = NAMES[NAMES["name"] == "N03"].iloc[0]
    weight = name["weight"] / NAMES.drop_duplicates("name")["weight"].sum()
    loss = 100 * weight * (1 - name["recovery"])
    attach, detach = TRANCHES[["attach_pct", "detach_pct"]].to_numpy()[:-2].T
    ends = [np.maximum(x - loss, 0) / (1 - weight) for x in (attach, detach)]
    left = (ends[1] - ends[0]) * (1 - weight) / (detach - attach)
    rest = TRANCHES[:-2].assign(attach_pct=ends[0], detach_pct=ends[1])[left > 0]
    after = 100 * (1 - left)
    after[left > 0] += left[left > 0] * upfronts(NAMES[NAMES["name"] != "N03"], rest)
    found = of(bc.risk(copula(), TRANCHES, constituents=NAMES), "jump_to_default", "N03")
    np.testing.assert_allclose(found[:-2], after - upfronts(NAMES)[:-2], rtol=5e-3)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("fit", [copula(), LINEAR], ids=["copula", "linear-mv"])
def test_the_names_deltas_add_up(fit, falling):
    par = STRUCTURE.query("tenor_years == 5")
    table = bc.risk(fit, par, constituents=NAMES, falling_recovery=falling)
    by_name = table.query("quantity == 'name_delta'")["median"].to_numpy().reshape(len(par), -1)
    weights = NAMES.drop_duplicates("name")["weight"]
    assert of(table, "delta")[-1] == pytest.approx(1)
    # The index pays one spread for names whose own differ.
    np.testing.assert_allclose(by_name[-1], weights / weights.sum(), rtol=0.07)
    assert by_name[-1].sum() == pytest.approx(1, abs=0.003)
    # A basis point is a finite move, and all names' together is more than the sum of each alone.
    np.testing.assert_allclose(by_name.sum(axis=1)[:-2], of(table, "delta")[:-2], rtol=0.025)


@pytest.mark.parametrize("names", [0, 50])
def test_like_names_hedges_are_those_of_a_higher_hazard(names):
    contracts, scores = Contracts(TRANCHES, Market(names=names)), np.linspace(-8, 8, 20001)

    def upfronts_at(hazard):
        thresholds = norm.ppf(-np.expm1(-hazard * contracts.times))[:, None]
        defaulted = norm.cdf((thresholds + np.sqrt(0.3) * scores) / np.sqrt(0.7))
        excess = contracts.excess(defaulted, norm.pdf(scores) / norm.pdf(scores).sum())
        return contracts.quotes(contracts.expected(excess))

    hazards = 0.01, 0.01 + 1e-4 / 0.6
    points = np.diff([copula(hazard).price(index=True, tenor=5)["median"].item() for hazard in hazards])
    gain = upfronts_at(hazards[1]) - upfronts_at(hazards[0])
    table = bc.risk(copula(), TRANCHES, names=names)
    np.testing.assert_allclose(of(table, "cs01"), gain / points, rtol=0.01, atol=1e-5)
    assert ("jump_to_default" in set(table["quantity"])) == bool(names)
    assert ("give --names" in table.attrs["notes"][-1]) != bool(names)


def test_like_names_have_the_hedges_of_a_table_of_them():
    spread = copula().price(cds=True, tenor=5)["median"].item()
    names = pd.DataFrame({"name": [f"N{i}" for i in range(50)], "tenor_years": 5, "spread_bp": spread})
    like, listed = bc.risk(copula(), TRANCHES, names=50), bc.risk(copula(), TRANCHES, constituents=names)
    for quantity in ("name_delta", "jump_to_default"):
        np.testing.assert_allclose(
            of(like, quantity, "each"), of(listed, quantity, "N7"), rtol=0.01, atol=1e-5
        )


@pytest.mark.parametrize("pool", [{"names": 25}, {"constituents": NAMES}], ids=["like", "unequal"])
def test_a_matched_posterior_gives_bands_and_says_what_is_held(pool, tmp_path, capsys):
    priors = {"hazard": "LogNormal(-4.6, 0.05)", "correlation": "Beta(30, 70)"}
    fit = unsampled_fit(quoted_by(copula(), **pool), "gaussian-copula", 5, priors=priors, **pool)
    folder = str(fit.save(tmp_path / "fit", report=False))
    assert main(["risk", folder, "--tranche", "4:8", "--tenor", "6", "--match-quotes"]) == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out))
    assert list(table.columns[-6:]) == ["name", "quantity", "median", "lower", "upper", "unit"]
    assert ((table["lower"] > 0) & (table["lower"] < table["upper"])).all() and "Held fixed" in printed.err
    truth = bc.risk(copula(), tranche=(4, 8), tenor=6, **pool)
    np.testing.assert_allclose(table["median"][:2], truth["median"][:2], rtol=0.1)


def test_what_has_no_hedge_here_is_refused():
    for message, arguments in {
        "Say which tranches": {},
        "not of CDS": {"quotes": NAMES.drop(columns="weight")},
        "up to 2,000": {"quotes": TRANCHES, "names": 5000},
    }.items():
        with pytest.raises(bc.InputError, match=message):
            bc.risk(copula(), **arguments)
