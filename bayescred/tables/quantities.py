"""Rates and times in the tidy units, and the rules for when the source states none."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.tables.grid import contains
from bayescred.tables.limits import MAX_YEARS
from bayescred.tables.numerals import parse
from bayescred.tables.ratings import agency_rank
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import TIME_UNITS, UNITS, parse_tenor, unit_in

Guess = Callable[[pd.Series], str | None]

_WORDS = {"pct": "percent", "fraction": "fractions", "bp": "basis points"}
_SMALLEST_SURE_BP = 20  # a curve that stays below this could as well be in percent
_LONGEST_SURE_YEARS = 50


def percent_if_above_one(values: pd.Series) -> str | None:
    """A value above 1 cannot be a fraction. Without one, the unit is open."""
    return "pct" if values.abs().max() > 1 else None


def basis_points_if_large(values: pd.Series) -> str | None:
    """Spreads are in basis points, unless they are small enough to be something else."""
    return "bp" if values.max() >= _SMALLEST_SURE_BP else None


def fraction_or_percent(values: pd.Series) -> str:
    """For shares that are never around 1%, such as recoveries: percent only if most cannot be fractions."""
    return "pct" if values.median() > 1 else "fraction"


def rescale(values: pd.Series, factor: pd.Series | float) -> pd.Series:
    """A product without the last-digit noise that would make 0.07 into 7.000000000000001%."""
    with np.errstate(over="ignore", invalid="ignore"):
        product = values * factor
        rounded = product.round(12)
        return product.mask(((rounded - product).abs() <= 4e-16 * product.abs()) & (factor != 1), rounded)


def title_unit(records: Records) -> str | None:
    """The unit that the title, a footnote or the top left cell of a wide table states."""
    block = records.block
    corner = block.headers[min(block.headers)].text if block.layout.axis else ""
    return unit_in(f"{block.title} {corner}")


def rate(
    records: Records, name: str, to: str, guess: Guess, main: bool = True, where: pd.Series | None = None
) -> pd.Series:
    """A field in the unit `to`, or only its records `where`.

    A cell's own unit counts first, then its header's. For a table's `main` value, --unit and the title come
    next. Last, `guess` looks at the values; where it cannot tell, the table is refused.
    """
    text = records.text[name] if where is None else records.text[name].where(where, "")
    values, in_cell = parse(records, name, text)
    unit = in_cell.fillna(records.header_units(name))
    stated = records.options.unit if main else None
    if stated == "count":
        raise records.error(
            "--unit count is only for a migration matrix, or vintages with their sizes",
            "Give pct, fraction or bp",
        )
    bare = unit.isna() & values.notna() & (values != 0)
    quotes = records.block.layout.schema.mixes_units or "upfront_pct" in records
    if stated and not bare.any() and not quotes:
        differs = unit.notna() & values.notna() & (unit != UNITS[stated])
        records.refuse(differs, name, f"{{}} has a unit that contradicts --unit {stated}", "Leave out --unit")
    if bare.any():
        sized = None if in_cell.notna().any() else guess(values[bare])
        titled = title_unit(records) if main else None
        sources = {"as --unit says": stated, "as the title says": titled, "judging by their size": sized}
        if quotes:
            sources = {"judging by the table": sized, "as --unit says": stated}
        why, chosen = next(((why, unit) for why, unit in sources.items() if unit), ("", None))
        if not chosen:
            raise _no_unit(records, name, values.where(bare), in_cell.notna().any())
        if chosen != to or to != "fraction":
            records.note(f"The values for {name} have no unit; they were read as {_WORDS[chosen]}, {why}.")
        elif main:
            records.note(f"The values for {name} were read as fractions (--unit changes it).")
        unit = unit.fillna(UNITS[chosen])
    return rescale(values, unit.fillna(UNITS[to]) / UNITS[to])


def _no_unit(records: Records, name: str, bare: pd.Series, others_have_one: bool) -> InputError:
    remedy = records.block.layout.schema.unit_remedy
    if others_have_one:
        return records.error_at(bare.notna(), name, "{} has no unit, unlike other cells", remedy, unit="pct")
    cause = "no unit is stated, and values up to {} leave it open"
    return records.error_at(bare[[bare.abs().idxmax()]].notna(), name, cause, remedy, unit="pct")


def share(records: Records, name: str, guess: Guess = fraction_or_percent) -> pd.Series:
    """A fraction between 0 and 1 beside the table's main value, such as a recovery."""
    values = rate(records, name, "fraction", guess, main=False)
    remedy = "Give a fraction from 0 to 1, or put % in the header"
    records.refuse((values < 0) | (values > 1), name, f"the {name} {{}} is below 0 or above 1 (100%)", remedy)
    return values


def years(records: Records, name: str, sure_up_to: float = _LONGEST_SURE_YEARS) -> pd.Series:
    """A field of times in years, from plain numbers or from labels such as 5Y and 60M."""
    text = records.text[name]
    worded = contains(text, r"(?i)\d[ _-]?[a-df-z]|^[a-z].*\d|year|month")
    labels = text[worded].map({label: parse_tenor(label) for label in text[worded].unique()}).astype(float)
    records.refuse(labels.isna(), name, "{} is not a length of time", "Write it as 5, 5Y or 60M")
    values, unit = parse(records, name, text.mask(worded) if worded.any() else text)
    records.refuse(unit.notna(), name, "{} is a rate, not a time", "Check the columns")
    if values.notna().any():
        values = values / TIME_UNITS[time_unit(records, name, values.dropna(), sure_up_to)]
    return checked_years(records, name, values.fillna(labels) if len(labels) else values)


def checked_years(records: Records, name: str, values: pd.Series) -> pd.Series:
    records.refuse(values < 0, name, "the time {} is negative", "Times count up from 0; correct it")
    too_long = f"{{}} is beyond the limit of {MAX_YEARS} years"
    records.refuse(values > MAX_YEARS, name, too_long, "Correct it, or give --time-unit months or days")
    return values


def time_unit(records: Records, name: str, values: pd.Series, sure_up_to: float) -> str:
    """The unit of a field's bare numbers. If none is stated, they are years only up to `sure_up_to`."""
    block, stated = records.block, records.options.time_unit
    if name == block.layout.axis:
        around = f"{block.title} {block.headers[min(block.headers)].text}".casefold()
        named = {unit for unit in TIME_UNITS if re.search(rf"(?<!\d )(?<![a-z]){unit}\b", around)}
        written = named.pop() if len(named) == 1 else None
    else:
        written = records.header(name).time_unit
        if stated and written and stated != written:
            raise records.error(f"--time-unit {stated} contradicts the header of {name}", "Leave it out")
    if unit := stated or written:
        if unit != "years":
            records.note(f"The values for {name} were converted from {unit} to years.")
        return unit
    if values.max() > sure_up_to or (values.max() >= 24 and (values % 6 == 0).all() and values.nunique() > 1):
        cause = "the times have no unit, and at up to {} they may not be years"
        remedy = "Give --time-unit months, or years, quarters or days"
        unit = "months" if values.max() <= 12 * MAX_YEARS else "days"
        raise records.error_at(values == values.max(), name, cause, remedy, time_unit=unit)
    records.note(f"The values for {name} have no unit; they were read as years (--time-unit changes it).")
    return "years"


def term(records: Records, name: str) -> pd.Series:
    """A horizon or tenor, which every record must have and which is above zero."""
    values, word = years(records, name), name.removesuffix("_years")
    records.refuse(values.isna(), name, f"the {word} is missing", "Fill it in, or remove the row")
    records.refuse(values == 0, name, f"the {word} is zero", "Give a time above zero, or remove the row")
    return values


def default_percent(records: Records, name: str, ratings: pd.Series) -> pd.Series:
    # Whole numbers without a unit may as well be counts of defaults, or basis points.
    values = rate(records, name, "pct", lambda bare: percent_if_above_one(bare) if (bare % 1).any() else None)
    records.refuse(values < 0, name, "the default rate {} is below 0", "Correct it")
    remedy = "Correct it, or check the unit (--unit)"
    records.refuse(values > 100, name, "the default rate {} is above 100%", remedy)
    risky = [grade for grade in ratings.unique() if (agency_rank(grade) or (0, 0))[0] >= 5]
    if risky and 0 < values.max() < 1:
        records.note(f"Every rate is below 1%, even for {risky[-1]}. Check that they are not fractions.")
    return values
