"""Market curves: CDS spreads and discount factors."""

import numpy as np
import pandas as pd

from bayescred.tables.labels import names, ordered
from bayescred.tables.limits import MAX_HORIZONS, MAX_NAMES
from bayescred.tables.quantities import basis_points_if_large, rate, share, term, years
from bayescred.tables.records import Records

_LARGEST_DISCOUNT_FACTOR = 3  # -1% for a century


def cds_quotes(records: Records) -> pd.DataFrame:
    """Par spreads by tenor, for one name or many."""
    frame = pd.DataFrame({"tenor_years": term(records, "tenor_years"), "spread_bp": _spreads(records)})
    if "name" in records:
        frame.insert(0, "name", names(records, "name"))
        records.limit(frame["name"], MAX_NAMES, "names")
    keys = [name for name in frame if name != "spread_bp"]
    if "recovery" in records:
        frame["recovery"] = _recoveries(records, frame)
    frame = records.observed(ordered(frame, *keys), "spread_bp")
    records.limit(frame["tenor_years"], MAX_HORIZONS, "tenors")
    records.refuse_duplicates(frame, keys)
    return frame


def _spreads(records: Records) -> pd.Series:
    found = {}
    for name in ["spread_bp"] if "spread_bp" in records else ["bid", "ask"]:
        found[name] = rate(records, name, "bp", basis_points_if_large)
        remedy = "A par spread is above zero; leave a missing one empty"
        records.refuse(found[name] <= 0, name, "the spread {} is negative or zero", remedy)
    if "spread_bp" in found:
        return found["spread_bp"]
    records.refuse(
        found["bid"] > found["ask"], "bid", "the bid {} is above the ask", "Check for swapped columns"
    )
    records.note("The spread is the mid of bid and ask.")
    return (found["bid"] + found["ask"]) / 2


def _recoveries(records: Records, frame: pd.DataFrame) -> pd.Series:
    """Each name's one recovery, which may be given only once."""
    given = share(records, "recovery")
    first = given.groupby(frame["name"] if "name" in frame else np.zeros(len(frame))).transform("first")
    missing = first.isna() & frame["spread_bp"].notna()
    records.refuse(
        missing, "recovery", "the recovery is missing", "Give it for every name, or remove the column"
    )
    records.refuse(given == 1, "recovery", "a recovery of 100% leaves nothing to insure", "Give one below 1")
    differs = given.notna() & (given != first)
    records.refuse(differs, "recovery", "the recovery {} differs from the name's first", "Give each name one")
    return first


def discount_curve(records: Records) -> pd.DataFrame:
    """Discount factors by time, given as such or as continuously compounded zero rates."""
    time = years(records, "time_years")
    name = "discount_factor" if "discount_factor" in records else "zero_rate_pct"
    if name == "discount_factor":
        factor = rate(records, name, "fraction", lambda _: "fraction")
    else:
        with np.errstate(over="ignore"):
            factor = np.exp(-rate(records, name, "fraction", lambda _: None) * time)
    records.refuse(time.isna(), "time_years", "the time is missing", "Fill it in, or remove the row")
    # A curve's notes reach nobody, so a gap is refused and not left out.
    records.refuse(factor.isna(), name, f"the {name} is missing", "Fill it in, or remove the row")
    wrong = (factor <= 0) | (factor > _LARGEST_DISCOUNT_FACTOR) | ((time == 0) & (factor != 1))
    records.refuse(wrong, name, "{} gives no possible discount factor", "Correct it, or check the unit")
    frame = pd.DataFrame({"time_years": time, "discount_factor": factor})
    records.refuse_duplicates(frame, ["time_years"])
    return ordered(records.without(frame, time == 0, name, "at time 0"), "time_years")
