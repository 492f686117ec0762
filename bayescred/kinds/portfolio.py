"""A loan book: exposures, each with its PD or rating. No model is fitted to one."""

import re
from collections.abc import Mapping

import pandas as pd

from bayescred.kinds.base import Kind
from bayescred.kinds.common.exposures import Exposures, obligors_and_exposures
from bayescred.tables.labels import grades, names
from bayescred.tables.limits import MAX_SECTORS, check_limit
from bayescred.tables.quantities import rate, share
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import RECOVERY_WORDS, Header

_WEIGHT_ROUNDING = 1e-6
_WEIGHT = re.compile(r"(?:w|weight)[_ ](.+?)(?:[_ ]pct| ?\(?%\)?)?|((?:s|sector ?)\d+)", re.IGNORECASE)


class PortfolioKind(Exposures, Kind):
    name = "portfolio"
    synonyms = {
        **Exposures.synonyms,
        "recovery": RECOVERY_WORDS,
        "pd": "pd|(mean)?default(probability|prob|rate)|probabilitydefault",
        "pd_sd": "(pd|defaultrate)(sd|std|stdev|vol|volatility|standarddeviation)|sdpd|standarddeviation",
        "sector": "sector|industry",
    }
    required = ("exposure", "pd|rating")
    rank = 7
    prefix = ("w_",)
    rivals_others = True

    def further_fields(self, headers: Mapping[int, Header]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, header in headers.items():
            if weight := _WEIGHT.fullmatch(header.text):
                sector = weight[1] or weight[2]
                name = sector if header.text.startswith("w_") else sector.lower().replace(" ", "_")
                found.setdefault(f"w_{name}", []).append(column)
        return found

    def tidy(self, records: Records) -> pd.DataFrame:
        """Exposures, each with its PD or rating. No row is left out, as that would understate the loss."""
        frame = obligors_and_exposures(records)
        if "lgd" in records:
            frame["lgd"] = share(records, "lgd")
        elif "recovery" in records:
            frame["lgd"] = (1 - share(records, "recovery")).round(15)
            records.note("The lgd is 1 minus the recovery.")
        if "pd" in records:
            frame["pd"] = _probability(records, "pd")
        if "rating" in records:
            frame["rating"] = grades(records)
        if "pd_sd" in records:
            if "pd" in records and not records.options.unit:
                bare = ~_has_unit(records, "pd_sd")
                unstated = _has_unit(records, "pd") & bare & (records.text["pd_sd"] != "0")
                remedy = "Put its unit in the header"
                records.refuse(unstated, "pd_sd", "the pd has a unit and {} has none", remedy)
            frame["pd_sd"] = _probability(records, "pd_sd")
        frame = frame.join(_weights(records))
        for name in frame.select_dtypes("number"):
            remedy = "Fill it in; a blank is not read as zero"
            records.refuse(frame[name].isna(), name, f"the {name} is missing", remedy)
        remedy = "Add up the obligor's loans in one row, as they default together"
        records.refuse_duplicates(frame, ["obligor"], remedy)
        return frame


def _has_unit(records: Records, name: str) -> pd.Series:
    return records.text[name].str.contains("%|bp") | (records.header(name).unit is not None)


def _probability(records: Records, name: str) -> pd.Series:
    values = rate(records, name, "fraction", lambda _: "fraction")
    remedy = "Correct it, or give --unit pct if the column is in percent"
    records.refuse((values < 0) | (values > 1), name, f"the {name} {{}} is below 0 or above 1", remedy)
    return values


def _weights(records: Records) -> pd.DataFrame:
    columns = [name for name in records.text if name.startswith("w_")]
    if not columns and "sector" in records:
        sector = names(records, "sector")
        records.limit(sector, MAX_SECTORS, "sectors")
        records.note("Each obligor has weight 1 on the sector that its row names.")
        return pd.DataFrame({f"w_{name}": (sector == name).astype(float) for name in sector.unique()})
    check_limit(records.block.grid.source, len(columns), MAX_SECTORS, "sectors")
    weights = pd.DataFrame(index=records.text.index)
    for name in columns:
        weights[name] = rate(records, name, "fraction", lambda _: "fraction", main=False)
        remedy = "Give weights from 0 to 1"
        records.refuse(weights[name] < 0, name, "the sector weight {} is negative", remedy)
    total = weights.sum(axis=1)
    if (excess := total > 1 + _WEIGHT_ROUNDING).any():
        cause = f"the sector weights add up to {total[excess].iloc[0]:.7g}, above 1"
        raise records.error_at(excess, "weights", cause, "Scale them down, or put % in their headers")
    return weights
