"""posterior.nc: draws in NetCDF groups, and everything else as JSON text. Loading runs no code."""

import json
import os
import re
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayescred.errors import InputError, ResultWarning
from bayescred.models.base import Model
from bayescred.models.registry import MODELS, check_provenance, get_model
from bayescred.posterior.record import Posterior
from bayescred.storage.folder import POSTERIOR_FILE
from bayescred.tables.table import Table

FORMAT_VERSION = 6
_RECORDS = ("settings", "diagnostics", "versions")


def write_posterior(folder: Path, fit: Posterior) -> None:
    described = {name: getattr(fit.table, name) for name in ("kind", "source", "notes")}
    described["frame"] = fit.table.frame.to_dict("list")
    tree = fit.idata.copy()
    tree.attrs = {"format_version": FORMAT_VERSION, "table": json.dumps(described)}
    tree.attrs.update({name: json.dumps(getattr(fit, name)) for name in _RECORDS})
    tree.to_netcdf(folder / POSTERIOR_FILE, engine="h5netcdf")


def _migrate(tree: xr.DataTree, settings: dict[str, Any], found: int) -> None:
    """Make a fit of an older format mean what it did."""
    if found <= 1:
        settings.update(pooling="none", cohort_sizes=False)
        # A parameter that a model has gained since has a fixed default, which leaves it as it was.
        gained = [p for p in get_model(settings["model"]).parameters if p.name not in tree["posterior"]]
        for group, parameter in product(("posterior", "prior"), gained):
            other = next(iter(tree[group].data_vars.values()))
            tree[group][parameter.name] = xr.full_like(other, parameter.default)
    if found <= 2:
        # These formats had only normal noise, whatever a model's default is now.
        settings["noise_law"] = "normal"
    if found <= 3:
        settings["model_error"] = False
    if found <= 5:
        # A user's own model may not be registered yet, and has no such values.
        for name, value in MODELS.get(settings["model"], Model).earlier_values.items():
            settings["fixed"][name] = value
            for group in ("posterior", "prior"):
                tree[group][name] = xr.full_like(tree[group]["noise"], value)


def _why_unreadable(path: Path, file: Path, error: Exception) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return f"{path} holds no saved fit: {POSTERIOR_FILE} is missing. Give a folder that `fit` wrote."
    if isinstance(error, BlockingIOError) or re.search("unable to lock|already open", str(error)):
        return f"{file} is open in another program, which has locked it. Close it there, or read a copy."
    if isinstance(error, PermissionError):
        return (
            f"{file} may not be read: permission is denied. Ask for access, or close any program that has it."
        )
    if isinstance(error, OSError) and error.errno:
        return f"{file} cannot be read ({os.strerror(error.errno)}). Check the disk, and try again."
    return f"{file} is cut short, damaged, or not a bayescred fit. Restore it from a copy, or fit again."


def read_posterior(path: Path) -> Posterior:
    """The fit that was saved in a folder, or in its posterior.nc."""
    file = path / POSTERIOR_FILE if os.path.isdir(path) else path
    try:
        file.open("rb").close()
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
        found = int(tree.attrs["format_version"])
        if found <= FORMAT_VERSION:
            fields = {name: json.loads(tree.attrs[name]) for name in _RECORDS}
            table = json.loads(tree.attrs["table"])
            table.update(frame=pd.DataFrame(table["frame"]), notes=tuple(table["notes"]))
            tree.attrs = {}
            _migrate(tree, fields["settings"], found)
            fit = Posterior(tree, Table(**table), **fields)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(_why_unreadable(path, file, error)) from error
    if found > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {found}, and this release reads up to {FORMAT_VERSION}. Upgrade bayescred."
        )
    if "provenance" in fit.settings:
        check_provenance(fit.settings["model"], fit.settings["provenance"], str(path))
    if "fits" not in fit.diagnostics:
        # Formats 1 to 3 were saved without this verdict.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            fields["diagnostics"].update(fit.judged())
    return fit


def opened_fit(fit: Posterior | str | Path) -> Posterior:
    """A fit that is given as it is, or by its folder."""
    if not isinstance(fit, Posterior | str | Path):
        raise InputError(f"A {type(fit).__name__} is no fit. Give a Fit, or a saved fit's folder.")
    return fit if isinstance(fit, Posterior) else read_posterior(Path(fit))
