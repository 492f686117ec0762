"""The short report on a provision."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bayescred.analysis.outlook import has_own_law
from bayescred.analysis.provisions.losses import Losses
from bayescred.common.canvas import Plot
from bayescred.plots import provision_plots
from bayescred.report.rendering import picture, write_page


def write_provision(
    losses: Losses, notes: Sequence[str], warnings: Sequence[str], path: Path, interval: float
) -> Path:
    summary, outlook = losses.summary(interval), losses.outlook
    caption = f"Each draw of the fit gives one provision. Bars are central {100 * interval:g}% bands."
    draw = partial(provision_plots.provision, losses.draws(), interval)
    return write_page(
        "provision.html",
        path,
        tape=losses.tape,
        fit=outlook.fit,
        outlook=outlook,
        fitted_law=outlook.moves and outlook.source.is_fitted and has_own_law(outlook.source),
        periods=losses.periods,
        summary=summary,
        total=summary.iloc[0].to_dict(),
        interval=interval,
        notes=notes,
        warnings=warnings,
        pictures=[picture(Plot("provision", "The provision's posterior", caption, draw))],
    )
