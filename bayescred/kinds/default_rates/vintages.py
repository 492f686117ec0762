"""Vintage triangles and curves, pooled into one curve for each grade."""

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from bayescred.tables.grid import matches
from bayescred.tables.labels import STATISTIC, grades, names, ordered, set_aside_aggregates
from bayescred.tables.layout import Candidate, Layout, Schema, match_fields
from bayescred.tables.limits import MAX_HORIZONS
from bayescred.tables.numerals import count
from bayescred.tables.quantities import default_percent, title_unit, years
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import DATE, OBLIGORS_WORDS, RATE_WORDS, RATING_WORDS, SIZE_WORDS, TERM_WORDS
from bayescred.tables.wide import curve_words, labelled_across, says, tenor_label

CUMULATIVE_WORDS = f"(average|avg)?(cumulative|cum)?{RATE_WORDS}|cdr|cpd|cumulative"
_VALUE = "cumulative_default_pct"
# Beyond this many, a triangle's bare ages may as well be months.
_LONGEST_SURE_YEARS = 11


def refuse_falling(records: Records, frame: pd.DataFrame, curve: list[str]) -> None:
    """`curve` are the columns that name one."""
    before = frame.groupby(curve)[_VALUE].shift()
    falls = frame[_VALUE] < before - 1e-12
    if falls.any():
        row = frame.loc[falls.idxmax()]
        cause = (
            f"the curve of {' '.join(row[curve])} falls from {before[falls.idxmax()]:g}% to {row[_VALUE]:g}% "
            f"at {row['horizon_years']:g} years"
        )
        remedy = "Cumulative default rates cannot fall: correct the cell, or accumulate marginal rates first"
        raise records.error_at(falls, _VALUE, cause, remedy)


class Vintages(Schema):
    name = "default-rates"
    synonyms = {
        "vintage": "(vintage|cohort|orig|origination|booking|staticpool)(year|date|period)?",
        "rating": RATING_WORDS,
        "horizon_years": f"{TERM_WORDS}|age|mob|onbooks?|quarters",
        _VALUE: f"{CUMULATIVE_WORDS}|(cumulative|cum)defaults?",
        "obligors": OBLIGORS_WORDS,
    }
    fallbacks = {"obligors": SIZE_WORDS}
    required = ("vintage", "horizon_years", _VALUE)
    ruled_out_by = "exposure|ead|defaulted"
    rank = 2.5
    whole_numbers = ("obligors",)
    # Ages across the columns mark a table less than tranches or grades do.
    plain_when_wide = True

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        return not row.holds_years(fields["horizon_years"][0])

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if not row.options.kind and curve_words(row)[0]:
            return
        found = match_fields(row, self)
        fields = {name: at for name, at in found.items() if name in ("vintage", "rating", "obligors")}
        if "vintage" not in fields:
            dated = [
                column
                for column, header in list(row.headers.items())[:4]
                if header.key in ("", "year", "month", "quarter", "period")
                and (row.holds_years(column) or row.holds_dates(column))
            ]
            fields |= {"vintage": dated[:1]} if dated else {}
        if "vintage" in fields:
            across = labelled_across(row, _VALUE, tenor_label, fields)
            # Under bare numbers, years may as well run beside numbered grades.
            plain = "vintage" in found or len(fields) > 1 or says(row, "cumulative|vintage|horizon")
            worded = not any(re.fullmatch(r"[\d.,]+", label) for label, _ in across.values())
            lengths = [len(row.values(column)) for column in across]
            triangle = len(set(lengths)) > 2 and lengths == sorted(lengths, reverse=True)
            if len(across) > 1 and (plain or worded or triangle or row.options.kind):
                yield Layout(self, fields, "horizon_years", across)
        elif "horizon_years" in found:
            fields["horizon_years"] = found["horizon_years"]
            across = labelled_across(row, _VALUE, _vintage_label, fields)
            if len(across) > 1 and not row.holds_years(found["horizon_years"][0]):
                yield Layout(self, fields, "vintage", across)

    def tidy(self, records: Records) -> pd.DataFrame:
        """Each period's default rate is that of the survivors of all the vintages that have reached it."""
        set_aside_aggregates(records)
        summary = matches(records.text["vintage"], f"{STATISTIC}|all|overall")
        records.text = records.without(records.text, summary, "vintage", "that summarise the vintages")
        frame = pd.DataFrame({"rating": grades(records), "vintage": names(records, "vintage")})
        yearly = matches(frame["vintage"], r"\d{4}").all()
        frame["obligors"] = count(records, "obligors") if "obligors" in records else 1.0
        frame["obligors"] = frame.groupby(["rating", "vintage"])["obligors"].transform("max")
        frame[_VALUE] = _percent(records, frame)
        frame["horizon_years"] = years(records, "horizon_years", _LONGEST_SURE_YEARS if yearly else 0)
        # The empty half of a triangle needs no note.
        frame = frame[frame[_VALUE].notna() & (frame["horizon_years"] != 0) & (frame["obligors"] != 0)]
        if frame.empty:
            raise records.error("the vintages have no default rates", "Check the export")
        for name in ("horizon_years", "obligors"):
            records.refuse(frame[name].isna(), name, f"the {name} is missing", "Fill it in for every vintage")
        records.limit(frame["horizon_years"], MAX_HORIZONS, "horizons")
        records.refuse_duplicates(frame, ["rating", "vintage", "horizon_years"])
        frame = ordered(frame, "rating", "vintage", "horizon_years")
        refuse_falling(records, frame, ["rating", "vintage"])
        weighed = "by their survivors" if "obligors" in records else "as if of one size, since none is given"
        records.note(f"{frame['vintage'].nunique()} vintages were pooled period by period, {weighed}.")
        pooled = pd.concat([_pooled(records, rows) for _, rows in frame.groupby("rating", sort=False)])
        return pooled if "obligors" in records else pooled.drop(columns="obligors")


def _vintage_label(text: str) -> str | None:
    return text if re.fullmatch(rf"(19|20)\d\d|{DATE}", text) else None


def _percent(records: Records, frame: pd.DataFrame) -> pd.Series:
    if "obligors" not in records:
        return default_percent(records, _VALUE, frame["rating"])
    whole = matches(records.text[_VALUE], r"\d*|\D*").all() and records.header_units(_VALUE).isna().all()
    if whole and not records.options.unit and not title_unit(records):
        remedy = "Give --unit count, or --unit pct or bp"
        raise records.error("whole numbers beside the sizes may be defaults or rates", remedy, unit="count")
    if records.options.unit != "count":
        return default_percent(records, _VALUE, frame["rating"])
    defaults = count(records, _VALUE)
    records.refuse(
        defaults > frame["obligors"], _VALUE, "{} defaults are more than the obligors", "Correct it"
    )
    return 100 * defaults / frame["obligors"]


def _pooled(records: Records, rows: pd.DataFrame) -> pd.DataFrame:
    """One grade's curve, with the obligors behind each horizon."""
    alive = 1 - rows.pivot(index="vintage", columns="horizon_years", values=_VALUE) / 100
    sizes, before = rows.groupby("vintage")["obligors"].first(), alive.shift(axis=1, fill_value=1.0)
    seen = (alive.notna() & before.notna()).mul(sizes, axis=0)
    if not seen.any().all():
        raise records.error(
            f"no vintage has both the rate at {seen.any().idxmin():g} years and the one before",
            "Give the vintages the same horizons",
        )
    survival = ((alive * seen).sum() / (before * seen).sum()).fillna(0.0).cumprod()
    curve = pd.DataFrame({_VALUE: (100 * (1 - survival)).round(12), "obligors": seen.sum()}).reset_index()
    curve.insert(0, "rating", rows["rating"].iloc[0])
    return curve
