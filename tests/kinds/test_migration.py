"""The migration likelihood, and the matrices and plots that follow from a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from places import PUBLIC
from scipy import stats

import bayescred as bc
from bayescred.cli import main
from bayescred.common.canvas import to_png
from bayescred.posterior.problem import build_problem

GRADES = ["A", "BBB", "B"]
# Invented counts, to A, BBB, B, default and withdrawal.
COUNTS = np.array([[900, 80, 4, 1, 50], [45, 860, 70, 6, 60], [2, 50, 700, 90, 120]])
VALUES = {"order": 0.5, "decay": 0.02, "start": [60, 20, 3], "mix": 1.0, "jump_variance": 2.0}
DRAW = {k: np.ones((1, 3)) * v for k, v in (VALUES | {"band_floor": 0.5, "noise": 0.02}).items()}


def table(entries=COUNTS, states=(*GRADES, "D", "NR"), column="count", horizon=1):
    cells = pd.MultiIndex.from_product([GRADES, states], names=["from_rating", "to_rating"])
    return cells.to_frame(index=False).assign(horizon_years=horizon, **{column: np.ravel(entries)})


def likelihood(frame, **options):
    return build_problem(frame, "credit-barrier", **options).likelihoods[None]


def terms(rows):
    return rows.pointwise(DRAW, rows.data, np)[0]


def shares(rows):
    return rows.fitted(DRAW, np.random.default_rng(0))[0][0] / 100


def public(name):
    if not (PUBLIC / name).exists():
        pytest.skip("the shared data are not beside this checkout")
    return PUBLIC / name


@pytest.fixture(scope="module")
def fit():
    return bc.fit(table(), "credit-barrier", seed=1)


def test_counts_are_dirichlet_multinomial_without_the_withdrawn():
    rows = likelihood(table())
    rated, alpha = COUNTS[:, :4], shares(rows).reshape(3, 4) / (4 * 0.02**2)
    expected = stats.dirichlet_multinomial.logpmf(rated, alpha, rated.sum(axis=1))
    np.testing.assert_allclose(terms(rows).reshape(3, 4).sum(axis=1), expected)


def test_percentages_are_rescaled_whether_withdrawals_are_listed_or_left_out():
    percent = (100 * COUNTS / COUNTS.sum(axis=1, keepdims=True)).round(2)
    listed = likelihood(table(percent, column="probability_pct"))
    left_out = likelihood(table(percent[:, :4], (*GRADES, "D"), "probability_pct"))
    np.testing.assert_allclose(listed.observed, likelihood(table()).observed, atol=0.02)
    np.testing.assert_allclose(terms(listed), terms(left_out))


def test_the_order_of_rows_and_omitted_zeros_change_nothing():
    frame = table(COUNTS * (COUNTS > 2))
    sparse = frame[frame["count"] > 0].sample(frac=1, random_state=0)
    np.testing.assert_allclose(terms(likelihood(sparse)), terms(likelihood(frame)))


def test_each_horizon_meets_its_own_matrix():
    with pytest.warns(bc.ResultWarning, match="2 horizons are fitted as independent"):
        both = likelihood(pd.concat([table(horizon=5), table()]))
    for horizon in (1, 5):
        own = shares(both)[both.frame["horizon_years"] == horizon]
        np.testing.assert_allclose(own, shares(likelihood(table(horizon=horizon))))


def test_heavy_withdrawal_is_flagged():
    with pytest.warns(bc.ResultWarning, match="Up to 59% of a row was withdrawn"):
        likelihood(table(COUNTS * [1, 1, 1, 1, 10]))


def test_kinds_of_default_are_added_up():
    rows = likelihood(table(states=(*GRADES, "SD", "D")))
    np.testing.assert_array_equal(rows.data["counts"].reshape(3, 4)[:, 3], COUNTS[:, 3:].sum(axis=1))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(states=(*GRADES, "CCC", "D")), "move to CCC, but no row starts there"),
        (table(COUNTS[:, :3], GRADES), "no default column"),
        (table(COUNTS * [[0, 0, 0, 0, 1], [1] * 5, [1] * 5]), "starts in A was withdrawn"),
    ],
)
def test_a_matrix_that_cannot_be_modelled_is_refused(frame, message):
    with pytest.raises(bc.InputError, match=message):
        likelihood(frame)


def test_moodys_matrix_is_refused_with_its_baa_row_named(capsys):
    path = str(public("transition-matrices.csv"))
    assert main(["check", path, "--select", "study=moodys_1970_2012"]) == 2
    assert "the Baa row of the 1-year matrix sums to 108.23%" in capsys.readouterr().err


def test_a_fit_converges_and_covers_its_table(fit):
    fitted = fit.fitted()
    assert fit.diagnostics["converged"]
    assert fitted["observed"].between(fitted["predictive_lower"], fitted["predictive_upper"]).mean() > 0.8


def test_matrices_add_up_and_end_in_the_default_curves(fit):
    matrices = bc.migration_matrix(fit, [0.5, 30])
    np.testing.assert_allclose(matrices.groupby(["horizon_years", "from_rating"])["mean"].sum(), 100)
    defaults = matrices[matrices["to_rating"] == "D"].rename(columns={"from_rating": "rating"})
    both = defaults.merge(fit.predict([0.5, 30]), on=["rating", "horizon_years", "extrapolated"])
    assert len(both) == 6
    np.testing.assert_allclose(both["median_x"], both["median_y"], rtol=1e-6)


def test_understated_default_rates_are_flagged(fit):
    frame = fit.table.frame.copy()
    frame.loc[(frame["from_rating"] == "A") & (frame["to_rating"] == "D"), "count"] = 50
    (caveat,) = replace(fit, _table=replace(fit.table, frame=frame)).judged()["caveats"]
    assert "default rates for A are more than twice" in caveat


def test_plots_are_drawn(fit, tmp_path):
    fit.save(tmp_path / "fit", report=False)
    assert main(["migration", str(tmp_path / "fit"), "--rating", "B", "--plot", str(tmp_path / "b.png")]) == 0
    pngs = [to_png(fit.plot(name)) for name in ("fit", "residuals", "migration-matrices", "local-volatility")]
    assert all(png.startswith(b"\x89PNG") for png in [*pngs, (tmp_path / "b.png").read_bytes()])


def test_matrices_need_a_migration_fit():
    with pytest.raises(bc.InputError, match="Only a migration table"):
        bc.migration_matrix(bc.from_parameters("credit-barrier", VALUES | {"start": 3.0}))


@pytest.mark.slow
def test_sp_counts_converge_and_call_for_jumps():
    path = public("sp-2000-transition-counts.csv")
    fits = [bc.fit(path, "credit-barrier", fixed=fixed, seed=1) for fixed in ({}, {"jump_variance": 0})]
    assert all(fit.diagnostics["converged"] for fit in fits)
    with_jumps, without = (fit.draws()["A"]["noise"] for fit in fits)
    assert np.quantile(with_jumps, 0.95) < np.quantile(without, 0.05)
