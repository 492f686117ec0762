"""Migration matrices, as probabilities or counts."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescred.errors import listing
from bayescred.kinds.common.rating_history import History, RatingHistory
from bayescred.tables.labels import grades, ordered, set_aside_aggregates
from bayescred.tables.layout import Candidate, Layout, Schema, is_number
from bayescred.tables.limits import MAX_HORIZONS, MAX_YEARS
from bayescred.tables.numerals import count, number, parse
from bayescred.tables.quantities import rate, term, title_unit
from bayescred.tables.ratings import agency_rank, is_default, is_withdrawal
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import (
    OBLIGORS_WORDS,
    RATING_WORDS,
    SIZE_WORDS,
    TERM_WORDS,
    in_digits,
    parse_tenor,
)
from bayescred.tables.wide import named_across, running_down, says, unitless

_ROW = ["horizon_years", "from_rating"]
_ROUNDING_PCT = 0.5
_WHOLE_ROUNDING_PCT = 2.5  # where the cells have no decimals
_DAY = r"\d\d? [a-z]{3,9} \d{4}|\d{4}-\d\d-\d\d"


class _FromHistory(RatingHistory):
    name = "migration"
    whole_numbers = ("count",)

    def summarise(self, records: Records, history: History) -> pd.DataFrame:
        months = round(12 * _horizon(records), 2)
        if months % 12 and months not in (1, 2, 3, 4, 6):
            raise records.error(f"cohorts cannot be {months:g} months apart", "Give --horizon 1, 2 or 3m")
        counts = history.cohorts(records, int(months)).groupby(["from_rating", "to_rating"])["count"].sum()
        origins = [state for state in history.states if state in counts.index.levels[0]]
        cells = pd.MultiIndex.from_product([origins, history.states], names=counts.index.names)
        frame = counts.reindex(cells, fill_value=0).reset_index()
        frame.insert(2, "horizon_years", months / 12)
        return frame


class MigrationSchema(Schema):
    name = "migration"
    synonyms = {
        "from_rating": "(from|initial|start|bop)(rating|grade|state)?|(rating|grade)from",
        "to_rating": "(to|final|end|eop)(rating|grade|state)?|(rating|grade)to",
        "horizon_years": TERM_WORDS,
        "probability_pct": "(transition|migration)?(probability|prob|rate)|p",
        "count": "counts?|n|number|(number)?transitions",
    }
    fallbacks = {
        "to_rating": r"(rating|grade)(\d+m?|t1|next|after|new)|(next|new)(rating|grade)",
        "from_rating": f"(prev|previous|prior|old)(rating|grade)|(rating|grade)(t0?|prev)|{RATING_WORDS}",
        "obligors": f"{OBLIGORS_WORDS}|{SIZE_WORDS}",
    }
    required = ("from_rating", "to_rating", "probability_pct|count")
    forms = (_FromHistory(),)
    sets = f"{Schema.sets}|period|cohort"
    rank = 2
    whole_numbers = ("count",)

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        states = {unitless(header.text).casefold() for header in row.headers.values()}
        fields = running_down(
            row, self, "from_rating", lambda cell: cell.casefold() in states, "horizon_years"
        )
        if not fields:
            return
        origins = {cell.casefold() for cell in row.values(fields["from_rating"][0])}
        sizes = [
            c for c, header in row.headers.items() if re.fullmatch(self.fallbacks["obligors"], header.key)
        ]
        fields |= {"obligors": sizes} if sizes else {}
        across = named_across(row, "value", fields)
        # Before the starting grades may stand other things, such as the period.
        across = {
            column: (label, value)
            for column, (label, value) in across.items()
            if column > fields["from_rating"][0]
            or label.casefold() in origins
            or is_default(label)
            or is_withdrawal(label)
        }
        labels = [label for label, _ in across.values()]
        # Grades 1 to 8 against 1 to 8 are default rates by horizon, unless something says otherwise.
        marked = row.options.kind or says(row, "from|transition|migration")
        marked = marked or any(agency_rank(label) or is_withdrawal(label) for label in labels)
        if (
            len(labels) > 1
            and origins & {label.casefold() for label in labels}
            and (marked or not any(map(is_number, labels)))
        ):
            yield Layout(self, fields, "to_rating", across)

    def tidy(self, records: Records) -> pd.DataFrame:
        """Moves from one grade to another over a horizon."""
        if "horizon_years" in records and records.options.horizon is not None:
            raise records.error(
                "the table states its horizons", "Leave out --horizon, or use --select horizon=1"
            )
        for name in ("from_rating", "to_rating"):
            set_aside_aggregates(records, name)
        frame = pd.DataFrame({name: grades(records, name) for name in ("from_rating", "to_rating")})
        frame["horizon_years"] = (
            term(records, "horizon_years") if "horizon_years" in records else _horizon(records)
        )
        records.limit(frame["horizon_years"], MAX_HORIZONS, "horizons")
        records.refuse_duplicates(frame, [*_ROW, "to_rating"])
        cells = next(name for name in ("count", "probability_pct", "value") if name in records)
        if cells == "count" or (cells == "value" and _holds_counts(records, frame)):
            value, frame["count"] = "count", count(records, cells)
        else:
            value = "probability_pct"
            frame[value] = rate(records, cells, "pct", lambda values: _unit_by_sums(values, frame))
            records.refuse(frame[value] < 0, cells, "the probability {} is below 0", "Correct it")
        if cells == "value" and _is_transposed(records, frame, value):
            records.note("The starting grades run across the columns, and the final ones down the rows.")
            records.set_aside("obligors")
            frame[["from_rating", "to_rating"]] = frame[["to_rating", "from_rating"]].to_numpy()
        frame = ordered(frame, *_ROW, "to_rating")
        frame = records.without(frame, frame[value].isna(), cells, "with no value (missing, not zero)")
        empty = frame.groupby(_ROW)[value].transform("sum") == 0
        if empty.all():
            raise records.error("every entry is zero", "Check the export")
        if empty.any():
            records.note(
                f"Left out, as nothing starts there: {listing(frame['from_rating'][empty].unique())}."
            )
            frame = frame[~empty]
        if value == "probability_pct":
            _check_sums(records, frame)
            if "obligors" in records:
                return _as_counts(records, frame)
        records.set_aside("obligors", *["probability_pct"] * (value == "count"))
        return frame

    def restated(self, first: pd.DataFrame, second: pd.DataFrame) -> str | None:
        if "count" not in first or "probability_pct" not in second:
            return None
        shares = first.assign(share=100 * first["count"] / first.groupby(_ROW)["count"].transform("sum"))
        both = shares.merge(second, how="outer", on=["from_rating", "to_rating"])
        same = np.allclose(both["share"], both["probability_pct"], rtol=0, atol=0.051)
        return "The second table repeats the counts as percentages, and was set aside." if same else None


def _horizon(records: Records) -> float:
    """The horizon that the user or the title states, or else one year."""
    title = in_digits(records.block.title)
    spans = {
        parse_tenor(span) for span in re.findall(r"\b\d{1,2}(?:\.\d+)?[ -]?(?:years?|yr?|months?)\b", title)
    }
    period = re.search(rf"({_DAY}) (?:-|to) ({_DAY})", title)
    if not spans and period and "average" not in title:
        start, end = (pd.to_datetime(day, errors="coerce") for day in period.groups())
        spans = {round((end - start).days / 365.25 * 12) / 12} if start < end else set()
    if records.options.horizon is not None:
        horizon, why = records.options.horizon, "as --horizon says"
    elif len(spans) > 1:
        raise records.error(
            "the title names several horizons", "Give the matrix's own, in years, with --horizon"
        )
    elif spans:
        horizon, why = spans.pop() or 0.0, "as the title says (--horizon changes it)"
    else:
        horizon, why = 1.0, "as none is stated (--horizon changes it)"
    if not 0 < horizon <= MAX_YEARS:
        raise records.error(
            f"the horizon is {horizon:g} years", f"Give a --horizon above 0, up to {MAX_YEARS}"
        )
    records.note(f"The horizon in years was taken as {horizon:g}, {why}.")
    return float(horizon)


def _sums(values: pd.Series, frame: pd.DataFrame, by: str) -> pd.Series:
    sums = values.groupby([frame["horizon_years"], frame[by]]).sum()
    return sums[sums > 0]


def _holds_counts(records: Records, frame: pd.DataFrame) -> bool:
    if records.options.unit:
        return records.options.unit == "count"
    text = records.text["value"]
    if text.str.contains("%").any() or records.header_units("value").notna().any() or title_unit(records):
        return False
    if (
        text.str.contains(r"[.,](?:\d\d?|\d{4,})$|^0[.,]").any()
        and (parse(records, "value", text)[0] % 1 > 0).any()
    ):
        return False
    values = parse(records, "value", text, whole=True)[0]
    sums = [_sums(values, frame, by) for by in ("from_rating", "to_rating")]
    if any(
        len(side) and side.between(100 - _WHOLE_ROUNDING_PCT, 100 + _WHOLE_ROUNDING_PCT).all()
        for side in sums
    ):
        if (values % 1 > 0).any():
            return False
        raise records.error(
            "whole numbers that add up to 100 may be counts or percent",
            "Give --unit count or --unit pct",
            unit="pct",
        )
    records.note("The entries are whole numbers without a unit; they were read as counts.")
    return True


def _unit_by_sums(values: pd.Series, frame: pd.DataFrame) -> str | None:
    if values.max() > 1:
        return "pct"
    sums = [_sums(values, frame, by) for by in ("from_rating", "to_rating")]
    return "fraction" if any(np.allclose(side, 1, atol=0.01) for side in sums) else None


def _is_transposed(records: Records, frame: pd.DataFrame, value: str) -> bool:
    """Nothing leaves default, and probabilities add up to 100 from each starting grade."""
    down, across = (any(map(is_default, frame[name].unique())) for name in ("from_rating", "to_rating"))
    if down != across:
        return down
    if value == "probability_pct":
        rows, columns = (
            (_sums(frame[value], frame, by) - 100).abs().max() for by in ("from_rating", "to_rating")
        )
        return bool(columns <= _ROUNDING_PCT < rows)
    moves = frame[(frame["from_rating"] != frame["to_rating"]) & (frame[value] > 0)]
    leaves, enters = (any(map(is_default, moves[name].unique())) for name in ("from_rating", "to_rating"))
    if leaves != enters:
        return leaves
    return bool(re.match("to|eop", records.header("from_rating").key))


def _as_counts(records: Records, frame: pd.DataFrame) -> pd.DataFrame:
    """Probabilities times each row's cohort, in whole firms that keep the row's total."""
    sizes = number(records, "obligors", whole=True)[frame.index]
    if (sizes % 1 > 0).any():
        records.note(
            "The sizes are not whole numbers, and so count no firms: only the probabilities are used."
        )
        records.set_aside("obligors")
        return frame
    rows = [frame[name] for name in _ROW]
    sizes = sizes.groupby(rows).transform("max")
    remedy = f"Fill it in, or give {records.ignoring('obligors')}"
    records.refuse(~(sizes > 0), "obligors", "the cohort's size is missing or zero", remedy)
    percent = frame["probability_pct"]
    total = percent.groupby(rows).transform("sum")
    exact = sizes * percent / total.where(abs(total - 100) <= _WHOLE_ROUNDING_PCT, 100)
    whole = np.floor(exact + 1e-9)
    left = (exact - whole).groupby(rows).transform("sum").round()
    counts = whole + ((exact - whole).groupby(rows).rank(method="first", ascending=False) <= left)
    records.note(
        f"Counts are the probabilities times the cohort's size, rounded ({records.ignoring('obligors')} "
        "fits the probabilities alone)."
    )
    return frame.drop(columns="probability_pct").assign(count=counts)


def _check_sums(records: Records, frame: pd.DataFrame) -> None:
    values = frame["probability_pct"]
    total = frame.groupby(_ROW)["probability_pct"].transform("sum")
    slack = _ROUNDING_PCT if (values % 1 > 0).any() else _WHOLE_ROUNDING_PCT
    short = total < 100 - slack
    complete = any(map(is_withdrawal, frame["to_rating"].unique()))
    wrong = (total > 100 + slack) | (short & complete) | (total < 2)
    if wrong.any():
        record = wrong.idxmax()
        grade, horizon = frame.at[record, "from_rating"], frame.at[record, "horizon_years"]
        cause = f"the {grade} row of the {horizon:g}-year matrix sums to {total[record]:.5g}%, not 100%"
        raise records.error_at(
            wrong[[record]], "from_rating", cause, "Correct its entries, or check their unit"
        )
    if short.any():
        records.note(
            f"The rows of {listing(frame['from_rating'][short].unique(), 20)} sum to less than 100% "
            f"(down to {total.min():.4g}%); the rest is taken to be withdrawn ratings."
        )
