"""Scenarios: weighted paths of the factor, or of the drivers, over the first years."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescred.errors import listing
from bayescred.kinds.common.cycle import WORST_FACTOR
from bayescred.kinds.common.macro_table import driver_values
from bayescred.tables.grid import matches
from bayescred.tables.labels import identifier, names, ordered
from bayescred.tables.layout import Schema, columns_headed
from bayescred.tables.limits import MAX_SCENARIOS
from bayescred.tables.numerals import number
from bayescred.tables.quantities import rate, years
from bayescred.tables.reader import Source, read_side_table
from bayescred.tables.records import Records
from bayescred.tables.table import Table
from bayescred.tables.vocabulary import Header

WEIGHTED = "weighted"
# Three weights of 0.333 are thirds.
_WEIGHT_ROUNDING = 0.0011


class Scenario(NamedTuple):
    """`path` has a row for each year, and the column `factor` or one for each driver."""

    name: str
    weight: float
    path: pd.DataFrame


class _ScenarioTable(Schema):
    name = "a scenario table"
    synonyms = {
        "scenario": "scenario(name)?|name",
        "weight": "(scenario)?(weight|probability|prob)",
        "horizon_years": "horizon|years?|yr|t",
        "factor": "(common|systematic|credit)?factor|z",
    }
    required = ("horizon_years",)
    form = "scenario, weight, horizon_years (1, 2, 3 and so on), and factor or the drivers"

    def __init__(self, drivers: Sequence[str]) -> None:
        self.drivers = drivers

    def further_fields(self, headers: Mapping[int, Header]) -> dict[str, list[int]]:
        found = {}
        for name in self.drivers:
            exact = [column for column, header in headers.items() if identifier(header.text) == name]
            if columns := exact or columns_headed(dict(headers), name):
                found[name] = columns
        return found

    def _path_fields(self, records: Records) -> list[str]:
        given = [name for name in self.drivers if name in records]
        if "factor" in records and given:
            raise records.error("there are both a factor and drivers", "Keep one or the other")
        if "factor" in records:
            return ["factor"]
        if not self.drivers:
            remedy = "Add one, in which positive is a bad year; paths of drivers need a fit that has drivers"
            raise records.error("there is no factor column", remedy)
        if lacking := [name for name in self.drivers if name not in given]:
            remedy = f"Give all of the fit's drivers ({listing(self.drivers)}), or a factor column"
            raise records.error(f"there is no column for the driver {lacking[0]}", remedy)
        return given

    def tidy(self, records: Records) -> pd.DataFrame:
        remedy = "Count whole years from 1, which is the first year after the history"
        calendar = matches(records.text["horizon_years"], r"\d{4}")
        records.refuse(calendar, "horizon_years", "{} is a calendar year", remedy)
        scenario = names(records, "scenario") if "scenario" in records else "scenario"
        frame = pd.DataFrame({"scenario": scenario, "horizon_years": years(records, "horizon_years")})
        records.limit(frame["scenario"], MAX_SCENARIOS, "scenarios")
        records.refuse(frame["scenario"] == WEIGHTED, "scenario", "{} is the name of their mean", "Rename it")
        horizon = frame["horizon_years"]
        records.refuse(~(horizon >= 1) | (horizon % 1 > 0), "horizon_years", "{} is not a year ahead", remedy)
        records.refuse_duplicates(frame, ["scenario", "horizon_years"])
        early = horizon != horizon.groupby(frame["scenario"]).rank()
        remedy = "Give each scenario every year from 1 to its last"
        records.refuse(early, "horizon_years", "a year before {} is missing", remedy)
        for name in self._path_fields(records):
            frame[name] = number(records, name) if name == "factor" else driver_values(records, name)
            records.refuse(
                frame[name].isna(), name, f"the {name} is missing", "Fill it in, or end the scenario"
            )
        if "factor" in records:
            remedy = "Give standard deviations, such as 2 for a bad year"
            records.refuse(
                frame["factor"].abs() > WORST_FACTOR, "factor", "{} is too far out for a factor", remedy
            )
        return ordered(frame.assign(weight=_weights(records, frame["scenario"])), "scenario", "horizon_years")


def _weights(records: Records, scenario: pd.Series) -> pd.Series:
    """By row. A scenario may state its weight once."""
    if "weight" not in records:
        if scenario.nunique() > 1:
            raise records.error("the scenarios have no weights", "Add a weight column that adds up to 1")
        return pd.Series(1.0, scenario.index)
    stated = rate(
        records, "weight", "fraction", lambda bare: "pct" if bare.max() > 1 else "fraction", main=False
    )
    weights = stated.groupby(scenario).transform("first")
    records.refuse(weights.isna(), "weight", "the weight is missing", "Fill it in")
    records.refuse(stated < 0, "weight", "the weight {} is negative", "Give weights from 0 to 1")
    remedy = "Give a scenario the same weight in every year"
    records.refuse(
        stated.notna() & (stated != weights), "weight", "{} is not the scenario's first weight", remedy
    )
    total = weights.groupby(scenario).first().sum()
    if abs(total - 1) > _WEIGHT_ROUNDING:
        raise records.error(
            f"the scenarios' weights add up to {100 * total:.6g}%", "Make them add up to 1, or to 100%"
        )
    if not np.isclose(total, 1, rtol=1e-9):
        records.note(f"The scenarios' weights add up to {total:.6g}, and were scaled to 1.")
    return weights / total


def read_scenarios(source: Source, drivers: Sequence[str]) -> tuple[list[Scenario], Table]:
    """`drivers` are those of the fit. The table has the notes on reading it."""
    table = read_side_table(source, _ScenarioTable(drivers))
    return [
        Scenario(
            str(name),
            float(rows["weight"].iloc[0]),
            rows.drop(columns=["scenario", "weight", "horizon_years"]),
        )
        for name, rows in table.frame.groupby("scenario", sort=False)
    ], table
