"""Scenarios' curves, a provision's posterior, and the tests of PDs by grade."""

from itertools import cycle

import numpy as np
import pandas as pd

from bayescred.analysis.outlook.scenario_table import WEIGHTED
from bayescred.analysis.provisions.losses import TOTAL
from bayescred.common.canvas import SERIES, Axes, Canvas
from bayescred.common.marks import ALERT, OBSERVED, POSTERIOR, PRIOR, band, log_axis, round_ticks
from bayescred.common.results import by_series
from bayescred.validation.pd_tests.figures import AMBER, RED, SCALE

_LIGHTS = {"green": ("#009e73", "o"), "amber": ("#e69f00", "^"), "red": ("#b3261e", "X")}
_MOST_PANELS = 24


def scenario_fan(table: pd.DataFrame, canvas: Canvas) -> None:
    """Of `predict`'s table: each scenario's curve in its band, their weighted mean, and the long run."""
    table = table if "scenario" in table else table.assign(scenario="Forecast")
    colours = dict(zip(table["scenario"].unique(), cycle(SERIES), strict=False)) | {WEIGHTED: OBSERVED}
    for panel, rows in canvas.by_series(pd.concat(list(by_series(table).values())[:_MOST_PANELS])):
        for name, curve in rows.groupby("scenario", sort=False):
            years, marker = curve["horizon_years"], "o" if len(curve) < 8 else ""
            if name != WEIGHTED:
                band(panel, years, curve["lower"], curve["upper"], 0.15, colour=colours[name])
            panel.plot(
                years, curve["median"], color=colours[name], linewidth=1.4, marker=marker, markersize=3
            )
        if "long_run_median" in rows:
            panel.plot(years, curve["long_run_median"], "--", color=PRIOR, linewidth=1.2)
        panel.set_ylim(bottom=0)
        round_ticks(panel)
    canvas.label("Years ahead", "Defaults" if table["unit"].iloc[0] == "count" else "Default probability (%)")
    canvas.legend([*table["scenario"].unique(), *["long run"] * ("long_run_median" in table)])


def _amounts(panel: Axes) -> None:
    from matplotlib.ticker import FuncFormatter

    def short(value: float, _: int) -> str:
        size, suffix = next((x for x in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= x[0]), (1, ""))
        return f"{value / size:.4g}{suffix}"

    panel.xaxis.set_major_formatter(FuncFormatter(short))
    panel.locator_params("x", nbins=6)


def provision(draws: pd.DataFrame, interval: float, canvas: Canvas) -> None:
    """Of a provision's draws by group: the total's law, and each group's band."""
    whole, parts = canvas.panels(["The total", "By group"], height=max(3.0, 0.22 * draws.shape[1]))
    total, ends = draws[TOTAL], draws.quantile([(1 - interval) / 2, (1 + interval) / 2])
    if np.ptp(total) > 1e-9 * total.mean():
        whole.hist(total, 30, (total.min(), total.quantile(0.995)), color=POSTERIOR, alpha=0.5, label="Draws")
        whole.axvspan(
            *ends[TOTAL], color=POSTERIOR, alpha=0.1, linewidth=0, label=f"{100 * interval:g}% band"
        )
    whole.axvline(total.mean(), color=OBSERVED, linewidth=1.2, label="Mean, which is booked")
    whole.set_yticks([])
    rows = np.arange(draws.shape[1])
    parts.hlines(rows, *ends.to_numpy(), color=POSTERIOR, alpha=0.5, linewidth=5)
    parts.plot(draws.mean(), rows, "o", color=OBSERVED, markersize=3.5, clip_on=False)
    parts.set_yticks(rows, draws.columns, parse_math=False)
    parts.set(ylim=(rows.size - 0.5, -0.5), xlim=(0, None))
    for panel in (whole, parts):
        _amounts(panel)
    canvas.label("Expected credit loss")
    canvas.legend()


def tests_by_grade(table: pd.DataFrame, canvas: Canvas) -> None:
    """Of `pd_tests`' table, for its last year: default rates against PDs, and each test's light."""
    year = f", {table['year'].max()}" if "year" in table else ""
    table = table[table["year"] == table["year"].max()] if year else table
    table = table[table["rating"] != SCALE]
    names, tests = list(table["rating"].unique()), table[table["unit"] == "p_value"]
    rates, lights = canvas.panels([f"Default rates{year}", "p-values"], height=max(2.6, 0.3 * len(names)))

    def rows_of(quantity: str) -> pd.DataFrame:
        return table[table["quantity"] == quantity].set_index("rating").reindex(names).reset_index(drop=True)

    seen, pds, bound = map(rows_of, ("default_rate", "pd", "pluto_tasche"))
    values = np.r_[seen["median"], seen["upper"], pds["median"], bound["median"]]
    least = np.nanmin(values[values > 0]) / 3
    rates.hlines(
        seen.index,
        seen["lower"].clip(least),
        seen["upper"],
        color=PRIOR,
        linewidth=4,
        label="Jeffreys interval",
    )
    rates.plot(
        seen["median"].clip(least),
        seen.index,
        "o",
        color=OBSERVED,
        ms=4,
        clip_on=False,
        label="Observed rate",
    )
    if pds["median"].notna().any():
        rates.plot(pds["median"], pds.index, "|", color=POSTERIOR, ms=14, mew=2.5, label="PD")
    if bound["median"].notna().any():
        rates.plot(
            bound["median"], bound.index, "<", color=ALERT, ms=4, mfc="none", label="Pluto-Tasche bound"
        )
    log_axis(rates, "x")
    rates.set(xlim=(least, None), xlabel="Percent; a rate of zero is on the left edge")
    columns = list(dict.fromkeys(tests["quantity"]))
    for row in tests.itertuples():
        place, (colour, marker) = (columns.index(row.quantity), names.index(row.rating)), _LIGHTS[row.light]
        lights.plot(*place, marker, color=colour, ms=8)
        lights.annotate(
            f"{row.median:.2g}", place, (7, 0), textcoords="offset points", va="center", fontsize=8
        )
    lights.set_xticks(range(len(columns)), [name.removesuffix("_p") for name in columns])
    lights.set(
        xlim=(-0.3, max(len(columns), 1) - 0.3),
        xlabel=f"A triangle is below {AMBER:.0%}, a cross below {RED:.0%}",
    )
    for panel in (rates, lights):
        panel.set_yticks(range(len(names)), names, parse_math=False)
        panel.set_ylim(len(names) - 0.5, -0.5)
    canvas.legend()
