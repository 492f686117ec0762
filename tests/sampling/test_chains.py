"""The chains draw from their density exactly, own up to failed steps, and go on or stop as they should."""

import math
import time

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescred as bc
from bayescred.cli import main
from bayescred.ops.recording import record
from bayescred.sampling import extension
from bayescred.sampling.chains import LEAST_DRAWS, Chains
from bayescred.sampling.diagnostics import mixing
from bayescred.sampling.extension import Lengths, kept_run, shortened
from bayescred.sampling.protocol import silently
from bayescred.sampling.transport_map import NO_MAP


def normal(u):
    return -0.5 * (u**2).sum()


def funnel(u):
    """Neal's: u[0] is N(0, 3²), and is the log variance of the others."""
    return -(u[0] ** 2) / 18 - (0.5 * u[1:] ** 2 * pt.exp(-u[0]) + u[0] / 2).sum()


def chains_on(density, size, step, deadline=math.inf):
    chains = Chains(record(density, np.zeros(size)), NO_MAP, 4, np.random.default_rng(0), deadline)
    chains.steps[:] = step
    return chains


def assert_has_law(draws, law, levels):
    for level in levels:
        below = (draws < law.ppf(level)).astype(float)
        error = math.sqrt(level * (1 - level) / mixing(below)["ess_bulk"])
        assert abs(below.mean() - level) < 4 * error < level / 2, level


@pytest.mark.parametrize("step", [0.6, 2.3])
def test_a_normal_law_is_met_even_if_every_whole_step_is_unstable(step):
    trace = chains_on(normal, 3, step).draw(30_000, 6)
    assert_has_law(trace.u[..., 0], stats.norm, [0.01, 0.2, 0.5, 0.95])
    assert_has_law((trace.u**2).sum(axis=-1), stats.chi2(3), [0.05, 0.5, 0.99])
    assert (trace.statistic("halved_steps").mean() > 0.2) == (step > 2)


def test_the_neck_of_a_funnel_is_reached_where_plain_nuts_diverges():
    trace = chains_on(funnel, 3, 0.5).draw(60_000, 8)
    assert_has_law(trace.u[..., 0], stats.norm(0, 3), [0.01, 0.05, 0.5, 0.95])
    assert trace.statistic("diverging").mean() < 1e-4
    plain = chains_on(funnel, 3, 0.5).draw(5000, 8, careful=False)
    assert plain.statistic("diverging").mean() > 0.01


def test_a_step_that_no_halving_mends_is_a_divergence_and_ends_the_run():
    chains = chains_on(lambda u: normal(u) - 50 * (u[0] > 2.01), 2, 0.5)
    run, trace = kept_run(chains, lambda u: {"x": u}, Lengths(), silently)
    assert run.diagnostics["divergences"] == trace.statistic("diverging").sum() > 0
    assert "divergent" in run.diagnostics["problems"][-1] and len(trace) == 1000
    assert shortened(run, 100).diagnostics["divergences"] > 0


def test_tuning_learns_scales_and_correlations():
    chains = chains_on(lambda u: normal(pt.stack([u[0] / 30, 100 * (u[1] - u[0] / 30), u[2]])), 3, 0.3)
    chains.warm_up((10, 15, 25, 50, 50), 0.8, 6, dense=True, together=True)
    trace = chains.draw(1000, 6)
    assert trace.statistic("n_steps").mean() < 10 and trace.u[..., 0].std() == pytest.approx(30, rel=0.1)


def test_a_run_that_falls_short_is_extended_and_keeps_its_first_draws():
    first = chains_on(normal, 2, 0.01).draw(200, extension.DEPTH)
    run, trace = kept_run(chains_on(normal, 2, 0.01), lambda u: {"x": u}, Lengths(200), silently)
    assert not run.diagnostics["problems"] and run.diagnostics["attempts"] > 1
    assert run.sampled["x"].shape == (4, 200, 2) and (trace.u[:, :200] == first.u).all()


@pytest.mark.parametrize("sizes, looks", [([410], 1), ([300, 700], 2), ([300, 410, 390, 410, 410], 5)])
def test_after_a_failure_one_narrow_pass_is_not_enough(monkeypatch, sizes, looks):
    def diagnose(sampled, diverging, coming=[*sizes]):  # noqa: B006
        ess = coming.pop(0)
        figures = {"max_rhat": 1.0, "min_ess_bulk": ess, "min_ess_tail": ess, "divergences": 0}
        return figures | {"problems": ["ESS"] * (ess < 400)}

    monkeypatch.setattr(extension, "diagnose", diagnose)
    run, _ = kept_run(chains_on(normal, 1, 0.5), lambda u: {"x": u}, Lengths(50), silently)
    assert run.diagnostics["attempts"] == looks


def test_the_deadline_ends_a_run_with_the_draws_so_far():
    chains = chains_on(normal, 50, 1e-4)
    chains.draw(1, 2)
    chains.deadline = time.monotonic() + 0.3
    run, trace = kept_run(chains, lambda u: {"x": u[..., 0]}, Lengths(100_000), silently)
    assert LEAST_DRAWS <= len(trace) < 100_000 and run.diagnostics["timed_out"]


def test_a_fit_that_runs_out_of_time_is_saved_with_status_3_and_advice(tmp_path, capsys):
    arguments = ["sp-default-rates", "--model", "gamma-drift", "--rating", "BB,B", "--time-limit", "0.001"]
    assert main(["fit", *arguments, "--out", str(tmp_path / "fit")]) == 3
    assert "Raise --time-limit" in capsys.readouterr().err and (tmp_path / "fit/report.html").exists()
    fit = bc.load(tmp_path / "fit")
    assert fit.diagnostics["time_limit_reached"] == 0.001 and "time_limit = 0.001" in fit.spec_toml()


def test_a_limit_that_is_not_reached_changes_nothing():
    fits = [bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1, time_limit=x) for x in (None, 500)]
    assert fits[0].summary().equals(fits[1].summary()) and "time_limit_reached" not in fits[1].diagnostics


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"time_limit": "soon"}, {"sampler": "gibbs"}])
def test_bad_settings_are_refused(options):
    with pytest.raises(bc.InputError, match=next(iter(options))):
        bc.fit("sp-default-rates", "gamma-drift", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table, model, rating", [("sp-default-rates", "gamma-drift", "B"), ("cdx-2008", "linear-mv", None)]
)
def test_pymcs_nuts_agrees(table, model, rating):
    # With steps of one size, it needs short ones to get out of a tranche posterior's tails.
    both = [{}, {"sampler": "pymc", "target_accept": 0.995}]
    fits = [bc.fit(table, model, rating=rating, seed=1, **options) for options in both]
    ours, theirs = (fit.summary().dropna(subset="ess_bulk") for fit in fits)
    error = np.hypot(*(rows["sd"] / np.sqrt(rows["ess_bulk"]) for rows in (ours, theirs)))
    assert theirs["ess_bulk"].min() > 400 and (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()
