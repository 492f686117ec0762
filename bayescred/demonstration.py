"""Whole jobs that end in a report: the demonstration, and the report on a saved fit."""

from pathlib import Path

from bayescred.api.calibration import fit_spec
from bayescred.api.result import Fit, load
from bayescred.common.export import explained_write_errors
from bayescred.errors import InputError
from bayescred.report.page import write_index, write_report
from bayescred.storage.folder import check_destination

_SPECS = ("sp-inverse-gamma-compound", "sp-gamma-drift", "sp-linear-mv", "cdx-2008-linear-mv")


def demo(
    out: str | Path = "bayescred-demo", *, force: bool = False, progress: bool | None = None
) -> dict[str, Fit]:
    """Fit the three headline models to the S&P table, and linear-mv to the 2008 CDX quotes.

    Parameters
    ----------
    out : str or Path
        Each fit is saved in a folder under this one, whose index.html links the reports.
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
        fits[name] = fit_spec(name, progress=progress)
        fits[name].save(folder / name, force=force)
    with explained_write_errors(folder):
        write_index(list(fits.items()), folder)
    return fits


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
