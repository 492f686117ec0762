"""The HTML report, its plots and the index page."""

import base64
import html
import re
from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescred as bc
from bayescred.models.linear_mv import asymmetric_laplace_density
from bayescred.plots import gallery, sampler_plots
from bayescred.report import page, studio
from bayescred.report.page import write_index, write_report

pytestmark = pytest.mark.filterwarnings("ignore::bayescred.errors.ConvergenceWarning")

AWKWARD_GRADE = r"<b>$\x$/.."
COMMON_PLOTS = {"residuals", "prior-posterior", "prior-curves", "trace", "rank", "pair", "energy"}


@pytest.fixture(scope="module")
def rates_fit():
    frame = bc.read("sp-default-rates").frame
    frame = frame[frame["rating"].isin(["AAA", "CCC"])].replace({"rating": {"CCC": AWKWARD_GRADE}})
    return bc.fit(frame, "gamma-drift", seed=1, draws=100, tune=200)


@pytest.fixture(scope="module")
def quotes_fit():
    return bc.fit("cdx-2008", "linear-mv", seed=1, chains=2, draws=100, tune=200)


@pytest.fixture(scope="module")
def rates_report(rates_fit, tmp_path_factory):
    return write_report(rates_fit, tmp_path_factory.mktemp("rates"))


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r"<[^>]*>", "", body)).strip()


def plot_files(report):
    return {path.stem: path.read_bytes() for path in (report.parent / "plots").iterdir()}


def test_report_opens_with_the_verdict(rates_fit, rates_report):
    assert not rates_fit.diagnostics["converged"]
    assert text_of(rates_report).startswith(rates_fit.verdict)


def test_report_embeds_exactly_the_plots_it_saves(rates_report):
    sources = re.findall(r'src="([^"]*)"', rates_report.read_text(encoding="utf-8"))
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources}
    files = plot_files(rates_report)
    assert set(files) == COMMON_PLOTS | {"default-curves", "default-curves-log"}
    assert embedded == set(files.values())
    assert all(png.startswith(b"\x89PNG") for png in embedded)


def test_report_holds_what_repeats_the_run(rates_fit, rates_report):
    text = text_of(rates_report)
    expected = [
        rates_fit.spec_toml(),
        rates_fit.model.identification,
        *rates_fit.table.frame.to_csv(index=False).splitlines(),
        *rates_fit.table.notes,
        *rates_fit.priors.values(),
        *rates_fit.versions.values(),
    ]
    assert [part for part in expected if part not in text] == []


def test_report_names_the_measure_and_what_is_not_identified(rates_report):
    text = text_of(rates_report)
    assert "probabilities are historical" in text
    assert "Each of the 2 ratings is fitted on its own" in text
    assert re.search(r"do not identify these[^:]*:\s*volatility \(.*\), for every rating", text)


def test_report_shows_method_notes_and_cuts_long_tables(rates_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "chain_plots", lambda *_: [])
    long = replace(rates_fit.table, frame=pd.concat([rates_fit.table.frame] * 60))
    runs = [
        run | {"method": "Sampled <another> way.", "errors": [0.123456]}
        for run in rates_fit.diagnostics["runs"]
    ]
    fit = replace(rates_fit, diagnostics=rates_fit.diagnostics | {"runs": runs})
    opening = page.answer(fit, fit.fitted())
    monkeypatch.setattr(page, "answer", lambda *_: opening)
    monkeypatch.setattr(page, "data_plots", lambda *_: [])
    object.__setattr__(fit, "_table", long)
    text = text_of(write_report(fit, tmp_path))
    assert text.count("Sampled <another> way.") == 1
    assert "0.123456" not in text
    assert "the first 500 of 1,200 rows" in text
    assert len(re.findall(r"\nAAA,\d", text)) == 250


def test_prior_checks_that_fail_are_left_out_with_the_reason(rates_fit, tmp_path, monkeypatch):
    def fail(_):
        raise ZeroDivisionError("no curve there")

    monkeypatch.setattr(page, "prior_sensitivity", fail)
    for name in ("data_plots", "chain_plots"):
        monkeypatch.setattr(page, name, lambda *_: [])
    assert "left out of this report: no curve there" in text_of(write_report(rates_fit, tmp_path))


def test_grade_names_stay_text(rates_report):
    assert "<b>" not in rates_report.read_text(encoding="utf-8")
    assert AWKWARD_GRADE in text_of(rates_report)


def test_each_grade_is_drawn_on_its_own_scale(rates_fit):
    fitted = rates_fit.fitted()
    panels = {panel.get_title(): panel for panel in rates_fit.plot("default-curves").axes}
    assert set(panels) == {"AAA", AWKWARD_GRADE}
    for rating, panel in panels.items():
        observed = fitted.loc[fitted["rating"] == rating, "observed"]
        np.testing.assert_array_equal(panel.lines[-1].get_ydata(), observed)
        band = fitted.loc[fitted["rating"] == rating, "predictive_upper"]
        assert observed.max() <= panel.get_ylim()[1] < 1.1 * band.max()


def test_tranche_report_leaves_matplotlib_as_it_was(quotes_fit, tmp_path):
    with matplotlib.rc_context({"font.size": 17}):
        own = plt.figure()
        settings, figures = dict(matplotlib.rcParams), plt.get_fignums()
        report = write_report(quotes_fit, tmp_path)
        assert (dict(matplotlib.rcParams), plt.get_fignums()) == (settings, figures)
        plt.close(own)
    assert "probabilities are risk-neutral" in text_of(report)
    assert set(plot_files(report)) == COMMON_PLOTS | {"tranche-quotes", "implied-laws"}


def test_every_market_quote_is_drawn_under_its_tranche(quotes_fit):
    panels = quotes_fit.plot("fit").axes
    assert [panel.get_title() for panel in panels[:2]] == ["0–3% upfront", "3–7% spread"]
    assert [panel.get_ylabel() for panel in panels[:2]] == ["Upfront (%)", "Spread (bp)"]
    np.testing.assert_allclose(panels[0].lines[-1].get_ydata(), [67.38, 70.5, 73.5])
    assert sum(len(panel.lines[-1].get_ydata()) for panel in panels) == len(quotes_fit.table.frame)


def test_implied_law_matches_scipy_laplace_asymmetric():
    x, mode, up, down = np.linspace(-3, 3, 61), 0.2, 0.3, 1.1
    expected = stats.laplace_asymmetric.pdf(x, np.sqrt(down / up), mode, np.sqrt(up * down))
    np.testing.assert_allclose(asymmetric_laplace_density(x, mode, up, down), expected)


def test_a_plot_that_the_chains_defeat_is_explained(rates_fit, monkeypatch):
    def stuck(*_):
        raise ValueError("the draws are constant")

    for name in ("trace", "rank", "pair", "energy"):
        monkeypatch.setattr(sampler_plots, name, stuck)
    chains = gallery.chain_plots(rates_fit, "AAA")
    with studio.drawing(chains) as png_of:
        plots = [page._of_chains(plot, png_of) for plot in chains]
    assert len(plots) == 4
    assert all(not png and "the draws are constant" in plot.caption for plot, png in plots)


def test_index_links_unconverged_fits_first(rates_fit, quotes_fit, tmp_path, monkeypatch):
    monkeypatch.setitem(quotes_fit.diagnostics, "converged", True)
    index = write_index([("cdx", quotes_fit), ("rates #1", rates_fit)], tmp_path)
    links = re.findall(r'<a href="([^"]*)"', index.read_text(encoding="utf-8"))
    assert links == ["rates%20%231/report.html", "cdx/report.html"]
    assert rates_fit.verdict in text_of(index)


@pytest.mark.parametrize("fixture", ["rates_fit", "quotes_fit"])
def test_each_plot_of_the_report_is_a_figure_and_a_single_panel_goes_on_an_axis(fixture, request):
    fit = request.getfixturevalue(fixture)
    names = bc.plots.names(fit)
    assert set(names) > COMMON_PLOTS | {"fit"}
    for name in set(names) - {"pair", "rank"}:
        figure, ax = fit.plot(name), matplotlib.figure.Figure().add_subplot()
        assert isinstance(figure, matplotlib.figure.Figure) and figure.axes[0].has_data(), name
        panel = figure.axes[-1].get_title() if len(figure.axes) > 1 else None
        if panel != "":
            assert fit.plot(name, panel=panel, ax=ax) is ax.figure and ax.has_data(), name
    assert not plt.get_fignums()


def test_a_grade_chooses_its_panel_and_mistakes_are_explained(rates_fit):
    ax = matplotlib.figure.Figure().add_subplot()
    assert bc.plots.fit(rates_fit, rating="AAA", ax=ax).axes == [ax]
    assert (ax.get_title(), ax.get_xlabel()) == ("AAA", "Horizon (years)")
    assert bc.plots.residuals(rates_fit)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(bc.InputError, match="several panels: AAA, .*panel="):
        rates_fit.plot("fit", ax=ax)
    with pytest.raises(bc.InputError, match="Did you mean 'residuals'"):
        rates_fit.plot("residual")
    with pytest.raises(bc.InputError, match="fitted to no table"):
        bc.from_parameters("vasicek", {"pd": 0.01, "correlation": 0.1}).plot()


def test_a_notebook_shows_the_verdicts_and_the_summary_as_text(rates_fit):
    shown = rates_fit._repr_html_()
    assert "<b>" not in shown
    assert all(part in html.unescape(shown) for part in (rates_fit.verdict, AWKWARD_GRADE, "drift_mean"))
    assert "0.01" in bc.from_parameters("vasicek", {"pd": 0.01, "correlation": 0.1})._repr_html_()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("fixture", ["rates_fit", "quotes_fit"])
def test_the_installed_arviz_takes_a_fit(fixture, request):
    import arviz as az

    fit = request.getfixturevalue(fixture)
    data, rows = fit.to_arviz(), len(fit.table.frame)
    assert data["posterior_predictive"]["observed"].dims == ("chain", "draw", "observation")
    np.testing.assert_array_equal(data["observed_data"]["observed"], fit.fitted()["observed"])
    assert data["log_likelihood"].sizes["observation"] == rows and "noise" in data["prior"]
    assert list(data["posterior"].coords.get("rating", [])) == fit.ratings
    name, grade = ("noise[AAA]", "AAA") if fit.ratings else ("noise", None)
    mean = float(az.summary(data, round_to=8).loc[name, "mean"])
    assert mean == pytest.approx(fit.draws()[grade]["noise"].mean(), rel=1e-3)
    assert len(az.loo(data, pointwise=True).pareto_k) == rows
    assert len(az.compare({"one": data, "other": data})) == 2
    az.plot_trace(data, var_names=["noise"], coords={"rating": ["AAA"]} if fit.ratings else None)
    (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(data)
    assert len(plt.get_fignums()) == 2
    plt.close("all")


def test_the_answer_comes_before_the_first_picture_and_the_detail_is_folded(rates_fit, quotes_fit, tmp_path):
    last = [rates_fit.predict(10)["median"].iloc[-1], quotes_fit.fitted()["median"].iloc[-1]]
    for fit, shown in zip((rates_fit, quotes_fit), (f"{last[0]:.3g}%", f"{last[1]:.3g} bp"), strict=True):
        opening, rest = write_report(fit, tmp_path).read_text(encoding="utf-8").split("<img", 1)
        assert f"<strong>{shown}</strong>" in opening and "<details" not in opening
        assert "<img" not in rest.partition("<details")[0] and rest.count("<details") == rest.count(
            "</details"
        )
