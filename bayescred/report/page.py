"""The report on one fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescred.report.gallery import data_gallery, parameter_gallery, sampler_gallery
from bayescred.report.prior_plots import findings, prior_plot
from bayescred.report.rendering import write_page
from bayescred.validation.prior_checks import prior_sensitivity

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def write_report(fit: Fit, folder: Path) -> Path:
    """Write a self-contained `report.html` in `folder`, and its plots in `plots/`. Returns the report."""
    summary, fitted = fit.summary(), fit.fitted()
    worst = _worst_mixing_grade(fit, summary)
    checks = _prior_checks(fit)
    galleries = {
        "data": data_gallery(fit),
        "parameters": parameter_gallery(fit),
        "priors": checks.pop("plots"),
        "sampler": sampler_gallery(fit, worst),
    }
    plots = folder / "plots"
    plots.mkdir(parents=True, exist_ok=True)
    for gallery in galleries.values():
        for plot in gallery:
            if plot.png:
                (plots / f"{plot.name}.png").write_bytes(plot.png)
    covered = fitted["observed"].between(fitted["predictive_lower"], fitted["predictive_upper"])
    return write_page(
        "report.html",
        folder / "report.html",
        fit=fit,
        summary=summary,
        fitted=fitted,
        covered=int(covered.sum()),
        misfits=pd.DataFrame(fit.diagnostics["misfits"]),
        worst=worst,
        galleries=galleries,
        checks=checks,
        **_runs(fit),
    )


def _prior_checks(fit: Fit) -> dict[str, Any]:
    if fit.model.simulated:
        return {"failure": "each draw is a simulation. bayescred.prior_sensitivity makes them", "plots": []}
    try:
        table = prior_sensitivity(fit)
        return {"sensitivity": table, "findings": findings(fit, table), "plots": [prior_plot(fit)]}
    except (ValueError, ArithmeticError) as error:
        # A prior can reach values at which a model has no curve, and the rest of the report stands.
        return {"failure": str(error), "plots": []}


def _runs(fit: Fit) -> dict[str, Any]:
    """What the sampler recorded of each posterior: its figures as a table, and its distinct notes."""
    runs, notes = pd.DataFrame(fit.diagnostics.get("runs", [])), []
    worded = [name for name in runs.select_dtypes(exclude=["number", "bool"]) if name != "rating"]
    for name in worded:
        notes += [note for note in runs[name].explode() if isinstance(note, str)]
    figures = runs.drop(columns=worded).dropna(axis=1, how="all").rename(columns={"rating": fit.group})
    return {"runs": figures, "method_notes": list(dict.fromkeys(notes))}


def _worst_mixing_grade(fit: Fit, summary: pd.DataFrame) -> str | None:
    """The grade with the most divergences or, among equals, the highest R-hat."""

    def trouble(rating: str) -> tuple[int, float]:
        r_hat = summary.loc[summary[fit.group] == rating, "r_hat"]
        return int(fit.grade(rating)["sample_stats"]["diverging"].sum()), r_hat.fillna(float("inf")).max()

    return max(fit.ratings, key=trouble, default=None)
