"""Discount curves, as a table of factors or of zero rates."""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.tables.labels import ordered
from bayescred.tables.layout import Schema
from bayescred.tables.quantities import rate, years
from bayescred.tables.reader import Source, read_table
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import TERM_WORDS

_LARGEST_DISCOUNT_FACTOR = 3  # -1% for a century


def _fractions_if_small(rates: pd.Series) -> str | None:
    """Were such zero rates meant as percent, they would all be within 10 bp of nothing."""
    return "fraction" if rates.abs().max() <= 0.1 else None


class _DiscountCurve(Schema):
    name = "discount-curve"
    synonyms = {
        "time_years": TERM_WORDS,
        "discount_factor": "discount(factor)?|df",
        "zero_rate_pct": "(zero|spot)(coupon)?(rate|yield)?|rate",
    }
    required = ("time_years", "discount_factor|zero_rate_pct")
    unit_remedy = "Put the unit in the header, as in zero_rate_pct or zero_rate_fraction"

    def tidy(self, records: Records) -> pd.DataFrame:
        """Discount factors by time, given as such or as continuously compounded zero rates."""
        time = years(records, "time_years")
        name = "discount_factor" if "discount_factor" in records else "zero_rate_pct"
        if name == "discount_factor":
            factor = rate(records, name, "fraction", lambda _: "fraction")
        else:
            with np.errstate(over="ignore"):
                factor = np.exp(-rate(records, name, "fraction", _fractions_if_small) * time)
        records.refuse(time.isna(), "time_years", "the time is missing", "Fill it in, or remove the row")
        # A curve's notes reach nobody, so a gap is refused and not left out.
        records.refuse(factor.isna(), name, f"the {name} is missing", "Fill it in, or remove the row")
        wrong = (factor <= 0) | (factor > _LARGEST_DISCOUNT_FACTOR) | ((time == 0) & (factor != 1))
        records.refuse(wrong, name, "{} gives no possible discount factor", "Correct it, or check the unit")
        frame = pd.DataFrame({"time_years": time, "discount_factor": factor})
        records.refuse_duplicates(frame, ["time_years"])
        return ordered(records.without(frame, time == 0, name, "at time 0"), "time_years")


def read_discount_curve(source: Source, **options: Any) -> pd.DataFrame:
    """`time_years, discount_factor`, from discount factors or continuously compounded zero rates."""
    return read_table(source, options | {"kind": _DiscountCurve.name}, [_DiscountCurve()]).frame
