"""Expected credit loss, against sums worked period by period."""

import io

import numpy as np
import pandas as pd
import pytest
from economies import cycle_history
from made_fits import unsampled_fit

import bayescred as bc
from bayescred.cli import main

VALUES = {"pd": 0.02, "correlation": 0.12}
PATH = pd.DataFrame({"horizon_years": [1, 2, 3], "factor": [2, 1, 0]})
TWO = pd.concat(
    [PATH.assign(scenario="bad", weight=0.3), PATH.assign(scenario="good", weight=0.7, factor=-1)]
)
BLACK_COX = bc.from_parameters("black-cox", {"volatility": 0.25, "barrier_ratio": 0.55, "drift": 0.06})
LOAN = {"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3, "rate_pct": 5}


def tape(count, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "obligor": [f"loan {i}" for i in range(count)],
        "rating": rng.choice(["BB", "B"], count),
        "exposure": rng.lognormal(10, 1, count).round(),
        "lgd": rng.uniform(0.1, 0.9, count).round(2),
        "maturity_years": rng.uniform(0.05, 12, count).round(3),
        "age_years": rng.uniform(0, 9, count).round(3),
        "stage": rng.choice([1, 2, 3], count, p=[0.5, 0.4, 0.1]),
        "rate_pct": rng.choice([0, 3, 12.5, -0.5], count),
        "repayment": rng.choice(["bullet", "linear", "annuity"], count),
    }
    return pd.DataFrame(columns)


def worked(loan, fixed, periods, **outlook):
    """With the balance rolled forward, one repayment at a time."""
    if loan.stage == 3:
        return loan.exposure * loan.lgd
    life, rate = loan.maturity_years, loan.rate_pct / 100
    ends = np.minimum(np.arange(1, np.ceil(life * periods - 1e-9) + 1) / periods, life)
    pds = (
        fixed.predict(ends, "marginal", age=loan.age_years, **outlook)["median"].to_numpy()[-ends.size :]
        / 100
    )
    growth, balance, loss = (1 + rate) ** (1 / periods), loan.exposure, 0.0
    instalment = loan.exposure * ((growth - 1) / (1 - (1 + rate) ** -life) if rate else 1 / (life * periods))
    for end, chance in zip(ends, pds, strict=True):
        if loan.stage == 2 or end <= 1 + 1e-9:
            loss += chance * balance * loan.lgd / (1 + rate) ** end
        if loan.repayment == "linear":
            balance -= loan.exposure / (life * periods)
        elif loan.repayment == "annuity":
            balance = balance * growth - instalment
    return loss


@pytest.mark.parametrize("stage, expected", [(2, 49_437.95), (1, 31_467.46), (3, 450_000)])
def test_a_bullet_on_a_path(stage, expected):
    loans = pd.DataFrame(LOAN | {"stage": stage})
    summary = bc.ecl(loans, "vasicek", parameters=VALUES, scenarios=PATH, period_years=1).summary()
    assert round(summary.set_index("group").at["total", "median"], 2) == expected


@pytest.mark.parametrize("periods", [1, 4, 12])
@pytest.mark.parametrize("outlook", [{}, {"scenarios": TWO, "correlation": 0.2, "persistence": 0.6}])
def test_ages_repayments_and_stubs_match_worked_sums(periods, outlook):
    loans = tape(20).drop(columns="rating")
    by_loan = bc.ecl(loans, fit=BLACK_COX, period_years=1 / periods, **outlook).by_loan()
    expected = [worked(loan, BLACK_COX, periods, **outlook) for loan in loans.itertuples()]
    np.testing.assert_allclose(by_loan["median"], expected, rtol=1e-7)
    np.testing.assert_allclose(by_loan["mean"], expected, rtol=1e-7)


def test_many_ages_and_maturities_are_interpolated_closely():
    loans = tape(400).drop(columns="rating")
    found = bc.ecl(loans, fit=BLACK_COX).by_loan()["mean"]
    expected = np.array([worked(loan, BLACK_COX, 12) for loan in loans.itertuples()])
    # A diffusion's PD over a new loan's first weeks is next to nothing, and is only near in amount.
    assert (abs(found - expected) <= np.maximum(0.01 * expected, 1e-4 * loans["exposure"])).all()
    assert found.sum() == pytest.approx(expected.sum(), rel=2e-4)


@pytest.fixture(scope="module")
def fit():
    return unsampled_fit(cycle_history()[0], "vasicek", 60, 0.7, cycle="ar1")


@pytest.mark.filterwarnings("ignore:.*beyond year 1")
def test_totals_are_summed_within_each_draw_and_lose_no_loan(fit):
    loans = tape(300)
    loans.loc[0, ["stage", "rating", "maturity_years"]] = [3, "", -2]
    loans.loc[1, ["exposure", "maturity_years"]] = 0
    provision = bc.ecl(loans, fit=fit, scenarios=TWO)
    draws, summary, by_loan = provision.draws(), provision.summary().set_index("group"), provision.by_loan()
    for split in ("stage", "rating"):
        np.testing.assert_allclose(draws.filter(like=split).sum(axis=1), draws["total"])
        assert summary.filter(like=split, axis=0)["loans"].sum() == len(by_loan) == 300
    np.testing.assert_allclose(0.3 * draws["scenario bad"] + 0.7 * draws["scenario good"], draws["total"])
    total = summary.loc["total"]
    assert total[["lower", "upper"]].tolist() == pytest.approx(draws["total"].quantile([0.05, 0.95]).tolist())
    assert by_loan["median"].between(by_loan["lower"], by_loan["upper"]).all()
    means = ["mean", "twelve_month", "lifetime"]
    assert by_loan[means].sum().tolist() == pytest.approx(total[means].tolist())
    assert by_loan["scenario bad"].sum() == pytest.approx(summary.at["scenario bad", "mean"])
    assert (
        total["twelve_month"] < total["mean"] < total["lifetime"]
        and total["exposure"] == loans["exposure"].sum()
    )


def test_one_years_loss_has_the_band_of_its_pd(fit):
    loans = pd.DataFrame(
        LOAN | {"rating": "B", "exposure": 100, "lgd": 1, "maturity_years": 1, "rate_pct": 0}
    )
    provision, band = bc.ecl(loans, fit=fit), ["median", "lower", "upper"]
    np.testing.assert_allclose(provision.by_loan()[band], fit.predict(1, rating="B")[band], 1e-6)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"lgd": 1.2}, "lgd '1.2' is below 0 or above 1"),
        ({"lgd": None}, "lgd is missing"),
        ({"stage": "POCI"}, "'POCI' is not a stage"),
        ({"stage": 4}, "'4' is not a stage"),
        ({"maturity_years": 0}, "has matured"),
        ({"maturity_years": -0.5}, r"has matured \('-0.5'\)"),
        ({"age_years": -1}, "negative"),
        ({"repayment": "balloon"}, "not a known repayment"),
        ({"exposure": -1}, "negative"),
        ({"rating": "AAA"}, "no rating 'AAA' .first at obligor 'a'"),
    ],
)
def test_a_bad_loan_is_refused(fit, change, words):
    with pytest.raises(bc.InputError, match=words):
        bc.ecl(pd.DataFrame(LOAN | {"rating": "B"} | change), fit=fit)


@pytest.mark.parametrize("change, expected", [({"stage": 3}, 450_000), ({"exposure": 0}, 0)])
def test_a_tape_with_nothing_at_risk_has_its_report(fit, change, expected, tmp_path):
    provision = bc.ecl(pd.DataFrame(LOAN | {"rating": "B"} | change), fit=fit)
    assert provision.by_loan()["upper"].item() == provision.summary()["lower"][0] == expected
    assert provision.report(tmp_path / "ecl.html").exists()


def test_bad_options_are_refused(fit):
    loans = pd.DataFrame(LOAN)
    for options, words in (
        ({"fit": fit}, "no rating column"),
        ({"fit": BLACK_COX, "period_years": 0.4}, "whole periods"),
        ({"fit": BLACK_COX, "scenario": PATH}, "Did you mean 'scenarios'"),
        ({}, "Give either"),
    ):
        with pytest.raises(bc.InputError, match=words):
            bc.ecl(loans, **options)
    with pytest.warns(bc.ResultWarning, match="all 2 of the tape's ratings"):
        bc.ecl(tape(9), fit=BLACK_COX)


def test_the_command_writes_its_files_and_keeps_text_as_text(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit", report=False)
    loans = tape(30).assign(obligor="=1+1")
    headers = {
        "exposure": "EAD",
        "lgd": "LGD (%)",
        "rate_pct": "EIR (%)",
        "maturity_years": "Remaining term (months)",
    }
    loans.assign(lgd=100 * loans["lgd"], maturity_years=12 * loans["maturity_years"]).rename(
        columns=headers
    ).to_csv("loans.csv", index=False)
    TWO.replace("bad", "<b>$bad$</b>").to_csv("s.csv", index=False)
    files = ["--out", "ecl.xlsx", "--by-loan", "each.csv", "--report", "ecl.html", "--plot", "ecl.png"]
    assert main(["ecl", "loans.csv", "--fit", "fit", "--scenarios", "s.csv", *files]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    with pytest.warns(bc.ResultWarning, match="beyond year 1"):
        expected = bc.ecl(loans, fit=fit, scenarios=TWO).summary()["mean"]
    np.testing.assert_allclose(printed["mean"], expected)
    np.testing.assert_allclose(pd.read_excel("ecl.xlsx")["mean"], expected)
    assert set(pd.read_csv("each.csv")["obligor"]) == {"'=1+1"}
    page = (tmp_path / "ecl.html").read_text(encoding="utf-8")
    assert "What it does not cover" in page and "beyond year 1" in page and "<b>" not in page
    assert main(["ecl", "loans.csv", "--fit", "fit", *files]) == 2 and "--force" in capsys.readouterr().err


def test_a_long_table_is_written_as_a_short_one_is(tmp_path):
    short = pd.DataFrame({"obligor": ["=a", 'b,"c"', None, 7], "mean": [0.1, np.nan, 1e-20, 3], "late": True})
    long = pd.concat([short] * 50_000)
    read = [pd.read_csv(bc.write_table(x, tmp_path / f"{len(x)}.csv"), nrows=4) for x in (short, long)]
    pd.testing.assert_frame_equal(*read)
    with pytest.raises(bc.InputError, match="a sheet cannot hold"):
        bc.write_table(pd.concat([long] * 6), tmp_path / "each.xlsx")
