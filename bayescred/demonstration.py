"""Whole jobs that end in a report: the demonstration, and the report on a saved fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayescred.analysis.tranche_risk import risk
from bayescred.api.calibration import fit_spec
from bayescred.api.provision import ecl
from bayescred.api.result import Fit, load
from bayescred.common.export import explained_write_errors
from bayescred.errors import InputError
from bayescred.report.page import write_index, write_report
from bayescred.storage.folder import check_destination

_SPECS = ("sp-inverse-gamma-compound", "sp-gamma-drift", "sp-linear-mv", "cdx-2008-linear-mv")
# A total over grades needs them in one posterior.
_PROVIDING, _POOLED = "sp-gamma-drift", {"pooling": "shared"}
_LOANS, _DRAWS_A_CHAIN = 500, 25


def demo(
    out: str | Path = "bayescred-demo", *, force: bool = False, progress: bool | None = None
) -> dict[str, Fit]:
    """Fit the three headline models to the S&P table, and linear-mv to the 2008 CDX quotes.

    From those fits it then provides for some simulated loans, and prices and hedges a bespoke tranche.

    Parameters
    ----------
    out : str or Path
        Each fit is saved in a folder under this one, whose index.html links every result.
    force : bool
        Whether to replace what an earlier run wrote there.
    progress : bool, optional
        Whether to show progress; by default, on a terminal.

    Returns
    -------
    dict
        The fits by name.

    Examples
    --------
    >>> fits = bc.demo("demo")  # doctest: +SKIP
    """
    folder = Path(out)
    _check_demo_folder(folder, force)
    fits = {}
    for name in _SPECS:
        fits[name] = fit_spec(name, progress=progress, **(_POOLED if name == _PROVIDING else {}))
        fits[name].save(folder / name, force=force)
    with explained_write_errors(folder):
        provision = _provision(fits[_PROVIDING], folder)
        write_index(list(fits.items()), folder, provision=provision, hedge=_hedge(fits["cdx-2008-linear-mv"]))
    return fits


def _provision(fit: Fit, folder: Path) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    loans = pd.DataFrame(
        {
            "rating": rng.choice(["A", "BBB", "BB", "B"], _LOANS),
            "exposure": rng.lognormal(12, 0.8, _LOANS).round(),
            "maturity_years": rng.integers(1, 11, _LOANS),
            "stage": rng.choice([1, 2], _LOANS, p=[0.85, 0.15]),
        }
    ).assign(lgd=0.45, rate_pct=5.0, repayment="annuity")
    paths = {"scenario": ["base", "slump"], "weight": [0.7, 0.3], "horizon_years": 1, "factor": [0.0, 2.0]}
    loans.to_csv(tape := folder / "simulated-loans.csv", index_label="obligor")
    provision = ecl(tape, fit=fit, scenarios=pd.DataFrame(paths), correlation=0.12, persistence=0.5)
    provision.report(folder / "provision.html")
    return provision.summary()


def _hedge(fit: Fit) -> pd.DataFrame:
    """The spread, the CS01 and the delta."""
    few = fit.with_fewer_draws(_DRAWS_A_CHAIN)
    spread = few.price(tranche=(4, 8), tenor=6, match_quotes=True)
    return pd.concat([spread, risk(few, tranche=(4, 8), tenor=6, match_quotes=True)])


def _check_demo_folder(folder: Path, force: bool) -> None:
    with explained_write_errors(folder):
        if folder.is_dir() and any(folder.iterdir()):
            if not any((folder / name).is_dir() for name in _SPECS):
                raise InputError(
                    f"{folder} is not empty and holds no earlier demo. Choose a new or empty folder."
                )
            if not force:
                raise InputError(
                    f"{folder} is not empty. Choose another folder, or replace its fits with --force."
                )
    for name in _SPECS:
        check_destination(folder / name, force)


def make_report(folder: str | Path) -> Path:
    """Write a saved fit's report and plots again, from its draws.

    Parameters
    ----------
    folder : str or Path
        A saved fit.

    Returns
    -------
    Path
        The report.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> bc.make_report(fit.save("b", report=False)).name
    'report.html'
    """
    path = Path(folder)
    fit = load(path)
    with explained_write_errors(path):
        return write_report(fit, path if path.is_dir() else path.parent)
