"""The report on one fit, and the page that links several."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from bayescred.analysis.summary import summary
from bayescred.common.canvas import Plot
from bayescred.plots.gallery import chain_plots, data_plots, posterior_plot, prior_plot, worst_mixing
from bayescred.posterior.record import Posterior
from bayescred.report.answer import answer
from bayescred.report.rendering import write_page
from bayescred.report.studio import drawing
from bayescred.storage.spec import spec_toml
from bayescred.validation.prior_checks import CONFLICT, NOT_IDENTIFIED, PRIOR_MATTERS, prior_sensitivity

_MOST_NAMED = 8
_WORDS = {
    NOT_IDENTIFIED: "The data do not identify these; what is shown for them is mostly the prior",
    CONFLICT: "The data pull these into a far tail of the prior, which holds them back",
    PRIOR_MATTERS: "The data say something about these, but other priors would move them",
}


def write_report(fit: Posterior, folder: Path) -> Path:
    """Write a self-contained `report.html` in `folder`, and its plots in `plots/`. Returns the report."""
    parameters, fitted = summary(fit), fit.fitted()
    worst = worst_mixing(fit, parameters)
    data, laws = data_plots(fit), [posterior_plot(fit), *fit.model.plots(fit)]
    priors, chains = [] if fit.model.simulated else [prior_plot(fit)], chain_plots(fit, worst)
    with drawing([*data, *laws, *priors, *chains]) as png_of:
        opening, checks = answer(fit, fitted), _prior_checks(fit, priors, png_of)
        galleries = {
            "data": [(plot, png_of(plot)) for plot in data],
            "parameters": [(plot, png_of(plot)) for plot in laws],
            "priors": checks.pop("plots"),
            "sampler": [_of_chains(plot, png_of) for plot in chains],
        }
    (folder / "plots").mkdir(parents=True, exist_ok=True)
    for plot, png in chain(*galleries.values()):
        if png:
            (folder / "plots" / f"{plot.name}.png").write_bytes(png)
    covered = fitted["observed"].between(fitted["predictive_lower"], fitted["predictive_upper"])
    tables = {"summary": parameters, "fitted": fitted, "misfits": pd.DataFrame(fit.diagnostics["misfits"])}
    found: dict[str, object] = {"answer": opening, "covered": int(covered.sum()), "worst": worst}
    found |= {"checks": checks, "spec": spec_toml(fit)} | _runs(fit)
    return write_page("report.html", folder / "report.html", fit=fit, galleries=galleries, **tables, **found)


def _of_chains(plot: Plot, png_of: Callable[[Plot], bytes]) -> tuple[Plot, bytes]:
    try:
        return plot, png_of(plot)
    except (ValueError, ArithmeticError, IndexError) as error:
        # Stuck or very short chains can defeat a plot, and such a fit needs its report most.
        return replace(plot, caption=f"This plot could not be drawn from these chains: {error}"), b""


def _prior_checks(fit: Posterior, plots: list[Plot], png_of: Callable[[Plot], bytes]) -> dict[str, Any]:
    if fit.model.simulated:
        return {"failure": "each draw is a simulation. bayescred.prior_sensitivity makes them", "plots": []}
    try:
        table, pictures = prior_sensitivity(fit), [(plot, png_of(plot)) for plot in plots]
        return {"sensitivity": table, "findings": _findings(fit, table), "plots": pictures}
    except (ValueError, ArithmeticError) as error:
        # A prior can reach values at which a model has no curve, and the rest of the report stands.
        return {"failure": str(error), "plots": []}


def _runs(fit: Posterior) -> dict[str, Any]:
    """What the sampler recorded of each posterior: its figures as a table, and its distinct notes."""
    runs, notes = pd.DataFrame(fit.diagnostics.get("runs", [])), []
    worded = [name for name in runs.select_dtypes(exclude=["number", "bool"]) if name != "rating"]
    for name in worded:
        notes += [note for note in runs[name].explode() if isinstance(note, str)]
    figures = runs.drop(columns=worded).dropna(axis=1, how="all").rename(columns={"rating": fit.group})
    return {"runs": figures, "method_notes": list(dict.fromkeys(notes))}


def _findings(fit: Posterior, sensitivity: pd.DataFrame) -> dict[str, list[str]]:
    """Under each finding's sentence, the quantities that it holds for, and in which grades."""
    meanings = {p.name: f"{p.name} ({p.meaning})" for p in fit.problem.priors.parameters}

    def where(rows: pd.DataFrame) -> str:
        grades = list(rows[fit.group].dropna()) if len(fit.ratings) > 1 else []
        if len(grades) == len(fit.ratings) > 1:
            return f", for every {fit.group}"
        if len(grades) > _MOST_NAMED:
            return f", for {len(grades)} of {len(fit.ratings)} {fit.group}s"
        return f", for {', '.join(grades)}" if grades else ""

    found: dict[str, list[str]] = {}
    for finding, words in _WORDS.items():
        for name, rows in sensitivity[sensitivity["finding"] == finding].groupby("quantity", sort=False):
            found.setdefault(words, []).append(meanings.get(name, name) + where(rows))
    return found


def write_index(entries: Sequence[tuple[str, Posterior]], folder: Path, **results: pd.DataFrame) -> Path:
    """Write `index.html` in `folder`, linking each `<name>/report.html`, with unconverged fits first.

    The demo's `results`, which are a `provision` and a `hedge`, follow them.
    """
    ordered = sorted(entries, key=lambda entry: bool(entry[1].diagnostics["converged"]))
    return write_page("index.html", folder / "index.html", entries=ordered, results=results)
