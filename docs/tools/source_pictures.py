"""The source texts' figures and tables, redrawn beside ours. sources.md credits the published numbers."""

import numpy as np
import pandas as pd
from kept_fits import ROOT, kept_fit
from model_pictures import Drawing, at, drawing

import bayescred as bc
from bayescred.common.canvas import SERIES, Canvas
from bayescred.common.marks import OBSERVED, POSTERIOR, PRIOR, median_in_band

PUBLISHED, YEARS = ROOT / "tests" / "reference", np.arange(1, 41) / 4
THEIRS = {"color": SERIES[1], "linestyle": "--"}
COMPOUND = {
    "B": "common_dimension=1.45 common_start=1.02 own_dimension=0.38 own_start=0.8",
    "CCC": "common_dimension=0.941 common_start=0.76 own_dimension=0.051 own_start=0.025",
}
GAMMA_DRIFT = {
    "BBB": "drift_mean=0.11 drift_variance=0.002 volatility=0.17 barrier_ratio=0.6",
    "B": "drift_mean=0.185 drift_variance=0.08 volatility=0.22 barrier_ratio=0.7",
    "CCC": "drift_mean=0.13 drift_variance=0.08 volatility=0.22 barrier_ratio=0.78",
}


def bessel_paths(canvas: Canvas) -> None:
    dimensions, times = [0, 0.5, 1, 1.5, 2, 3], np.linspace(0, 10, 1001)
    panels = canvas.panels([f"Dimension {x:g}" for x in dimensions], height=1.7, abreast=3, width=2.8)
    for panel, dimension in zip(panels, dimensions, strict=True):
        panel.plot(times, bc.simulation.squared_bessel_paths(dimension, 5, times, 3, seed=1).T, linewidth=0.6)
    canvas.label("Time", "Value")


def klaas_curves(model: str, published: dict[str, str]) -> Drawing:
    def draw(canvas: Canvas) -> None:
        fit = kept_fit("sp-default-rates", model, model_error=False)
        table, panels = bc.read("sp-default-rates").frame, canvas.panels(list(published), 2.8, width=3.2)
        for panel, (rating, values) in zip(panels, published.items(), strict=True):
            rows = table[table["rating"] == rating]
            median_in_band(panel, YEARS, fit.predict(YEARS, rating=rating), "Our 90% band")
            panel.plot(YEARS, at(model, values).predict(YEARS)["median"], **THEIRS, label="Published")
            panel.plot(
                rows["horizon_years"], rows["cumulative_default_pct"], "o", c=OBSERVED, ms=3, label="S&P"
            )
        canvas.label("Years", "Default probability (%)")
        canvas.legend()

    return drawing(draw)


def klaas_dependence(canvas: Canvas) -> None:
    titles = {"joint_default_probability": "Joint default", "default_correlation": "Default correlation"}
    panels = canvas.panels(list(titles.values()), 2.8, width=4.2)
    printed = {"B": (2.73, 40.27), "CCC": (np.nan, 57.16)}
    for colour, (rating, values) in zip(SERIES, COMPOUND.items(), strict=False):
        found = bc.dependence(at("inverse-gamma-compound", values), YEARS[1:])
        for panel, quantity, figure in zip(panels, titles, printed[rating], strict=True):
            panel.plot(YEARS[1:], found[found["quantity"] == quantity]["median"], color=colour, label=rating)
            panel.plot(1, figure, "D", color=colour, label=f"{rating}, as printed")
    canvas.label("Years", "%")
    canvas.legend()


def metzler_fits(model: str, column: str) -> Drawing:
    def draw(canvas: Canvas) -> None:
        published = pd.read_csv(PUBLISHED / "cdx-published-fits.csv")
        panels = canvas.panels(["CDX 2006", "CDX 2008"], 2.6, abreast=1, width=9)
        for panel, (year, theirs) in zip(panels, published.groupby("year"), strict=True):
            contract = ["tenor_years", "attach_pct", "detach_pct"]
            rows = kept_fit(f"cdx-{year}", model).fitted().merge(theirs, on=contract)
            ratios, places = (
                rows[["lower", "median", "upper", column]].div(rows["market"], axis=0),
                rows.index,
            )
            panel.axhline(1, color=PRIOR, linewidth=0.8)
            panel.vlines(places, ratios["lower"], ratios["upper"], color=POSTERIOR, alpha=0.35, linewidth=7)
            panel.plot(places, ratios["median"], "o", color=POSTERIOR, ms=4, label="Ours, with its 90% band")
            panel.plot(places, ratios[column], "x", color=SERIES[5], label="Published")
            labels = [f"{a:g}–{d:g}\n{t:g}y" for t, a, d in rows[contract].to_numpy()]
            panel.set_xticks(places, labels, fontsize=7)
            panel.set_ylabel("Model / market")
        canvas.legend()

    return drawing(draw)


def metzler_factors(canvas: Canvas) -> None:
    crash, drifts, variances = canvas.panels(["A low-volatility crash", "M", "ln V"], 2.8, width=3.2)
    volatility = np.sqrt(0.003)
    firm = f"volatility={volatility} barrier_ratio={np.exp(-1.8)} drift={-0.375 + 0.003 / 2}"
    times = np.linspace(2, 8, 200)
    crash.plot(times, at("black-cox", firm).predict(times)["median"], color=OBSERVED)
    crash.set(xlabel="Years", ylabel="Default fraction (%)")
    for year, dashes in ((2006, "-"), (2008, "--")):
        p = {name: x[:, None] for name, x in kept_fit(f"cdx-{year}", "linear-mv").draws()[None].items()}
        for panel, name, x in ((drifts, "drift", (-0.4, 0.4)), (variances, "logvar", (-6, 0))):
            grid, up, down = np.linspace(*x, 400), p[f"{name}_up"], p[f"{name}_down"]
            gap = grid - p[f"{name}_mode"]
            density = np.exp(-np.where(gap > 0, gap / up, -gap / down)) / (up + down)
            panel.plot(grid, density.mean(axis=0), dashes, label=str(year))
            panel.set_ylabel("Density")
    drifts.legend()


def schmidt_correlations(canvas: Canvas) -> None:
    published = pd.read_csv(PUBLISHED / "time-change-correlations.csv")
    pairs = published.groupby(["hazard_1_pct", "hazard_2_pct"])
    titles = [f"Hazards {one:g}% and {other:g}%" for (one, other), _ in pairs]
    for panel, (hazards, rows) in zip(canvas.panels(titles, 1.9, abreast=3, width=2.8), pairs, strict=True):
        events = rows["event_correlation_pct"]
        found = pd.concat(
            bc.time_change([x / 100 for x in hazards], 5, event_correlation=e / 100) for e in events
        )
        ours = found[(found["quantity"] == "wiener_correlation") & (found["name"] != found["other_name"])]
        panel.plot(events, ours["median"], color=POSTERIOR, label="Ours")
        panel.plot(events, rows["wiener_correlation_pct"], "x", color=SERIES[5], label="Published")
    canvas.label("Default correlation (%)", "Wiener correlation (%)")
    canvas.legend()


def schmidt_baskets(canvas: Canvas) -> None:
    names = pd.DataFrame({"name": list("ABCDE"), "tenor_years": 5, "spread_bp": [80, 90, 100, 110, 120]})
    published, market = pd.read_csv(PUBLISHED / "basket-spreads.csv"), {"rate": 0.04, "recovery": 0.15}
    panels = canvas.panels(["time-change", "gaussian-copula"], 3.2, sharey=True, width=4.2)

    def copula_of(wiener: float) -> np.ndarray:
        """The correlations that give the time-change model's joint defaults."""
        found, upper = bc.time_change(names, 5, correlation=wiener, **market), np.zeros((5, 5))
        pairs = found[(found["quantity"] == "asset_correlation") & (found["name"] != found["other_name"])]
        upper[np.triu_indices(5, 1)] = pairs["median"] / 100
        return np.eye(5) + upper + upper.T

    for panel, model in zip(panels, ["time-change", "gaussian-copula"], strict=True):
        theirs = published[published["model"] == model].pivot(index="wiener_correlation_pct", columns="k")
        correlations = [x / 100 if model == "time-change" else copula_of(x / 100) for x in theirs.index]
        ours = [
            bc.basket(names, model, correlation=x, paths=400_000, **market)["median"] for x in correlations
        ]
        for k, colour in enumerate(SERIES[:5], 1):
            panel.semilogy(theirs.index, np.array(ours)[:, k - 1], color=colour)
            panel.text(theirs.index[-1] + 2, ours[-1].iloc[k - 1], f"k = {k}", va="center")
            panel.semilogy(theirs.index, 100 * theirs["spread_pct", k].replace(0, np.nan), "x", color=colour)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set_xlim(7, 80)
    canvas.label("Wiener correlation (%)", "Spread (bp)")


def zhou_fouque_terms(canvas: Canvas) -> None:
    spreads, terms = canvas.panels(["A bond's yield spread", "The corrections"], 2.8, width=4.2)
    firm = "volatility=0.2 barrier_ratio=0.6 drift=0.05"
    corrected = at("stochastic-vol", f"{firm} fast_skew=-0.0005 slow_skew=-0.002 slow_drift=0.002")
    for fit, label, dashes in ((at("black-cox", firm), "Black-Cox", "--"), (corrected, "Corrected", "-")):
        spreads.plot(YEARS, fit.price(bond=True, tenor=list(YEARS))["median"], dashes, label=label)
    found = bc.vol_terms(corrected, YEARS)
    for scale, dashes, colour in (("fast", "-", SERIES[2]), ("slow", "--", SERIES[3])):
        rows = found[found["quantity"] == f"{scale}_correction"]
        terms.plot(YEARS, rows["median"], dashes, color=colour, label=scale.title())
    for panel, unit in ((spreads, "bp"), (terms, "Points of default probability")):
        panel.set(xlabel="Years", ylabel=unit)
        panel.legend()


DRAWINGS: dict[str, Drawing] = {
    "klaas-paths": drawing(bessel_paths),
    "klaas-compound": klaas_curves("inverse-gamma-compound", COMPOUND),
    "klaas-dependence": drawing(klaas_dependence),
    "klaas-gamma-drift": klaas_curves("gamma-drift", GAMMA_DRIFT),
    "metzler-linear": metzler_fits("linear-mv", "linear_model"),
    "metzler-diffusion": metzler_fits("diffusion-mv", "diffusion_model"),
    "metzler-factors": drawing(metzler_factors),
    "schmidt-correlations": drawing(schmidt_correlations),
    "schmidt-baskets": drawing(schmidt_baskets),
    "zhou-fouque-terms": drawing(zhou_fouque_terms),
}
