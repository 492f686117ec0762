"""posterior.nc: draws in NetCDF groups, and everything else as JSON text. Loading runs no code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayescred.errors import InputError
from bayescred.inference.folder import POSTERIOR_FILE
from bayescred.tables import Table

FORMAT_VERSION = 4
_RECORDS = ("settings", "diagnostics", "versions")


def write_posterior(folder: Path, idata: xr.DataTree, table: Table, records: Mapping[str, Any]) -> None:
    described = {
        "kind": table.kind,
        "source": table.source,
        "notes": table.notes,
        "frame": table.frame.to_dict("list"),
    }
    tree = idata.copy()
    tree.attrs = {"format_version": FORMAT_VERSION, "table": json.dumps(described)}
    tree.attrs.update({name: json.dumps(records[name]) for name in _RECORDS})
    tree.to_netcdf(folder / POSTERIOR_FILE, engine="h5netcdf")


def _migrate_from_1(tree: xr.DataTree, settings: dict[str, Any]) -> None:
    """Format 1 fitted grades apart, did not use cohort sizes, and gave black-cox a flat barrier."""
    settings.update(pooling="none", cohort_sizes=False)
    if settings["model"] == "black-cox":
        for group in ("posterior", "prior"):
            tree[group]["barrier_growth"] = 0 * tree[group]["drift"]


def read_posterior(path: Path) -> dict[str, Any]:
    """The fields of the Fit saved in a folder, or in its posterior.nc."""
    file = path / POSTERIOR_FILE if path.is_dir() else path
    if not file.is_file():
        raise InputError(
            f"{path} holds no saved fit: {POSTERIOR_FILE} is missing. Give a folder that `fit` wrote."
        )
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
        found = int(tree.attrs["format_version"])
        if found <= FORMAT_VERSION:
            fields = {name: json.loads(tree.attrs[name]) for name in _RECORDS}
            table = json.loads(tree.attrs["table"])
            table.update(frame=pd.DataFrame(table["frame"]), notes=tuple(table["notes"]))
            tree.attrs = {}
            if found == 1:
                _migrate_from_1(tree, fields["settings"])
            if found <= 2:
                # These formats had only normal noise, whatever a model's default is now.
                fields["settings"]["noise_law"] = "normal"
            if found <= 3:
                fields["settings"]["model_error"] = False
            return fields | {"idata": tree, "table": Table(**table)}
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{file} is cut short, damaged, or not a bayescred fit. Restore it from a copy, or fit again."
        ) from error
    raise InputError(
        f"{file} has format {found}, and this release reads up to {FORMAT_VERSION}. Upgrade bayescred."
    )
