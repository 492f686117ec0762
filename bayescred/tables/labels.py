"""Grades and names: checked, freed of aggregates and kept in the source's order."""

import re

import pandas as pd

from bayescred.errors import listing
from bayescred.tables.grid import is_missing
from bayescred.tables.limits import MAX_GRADES
from bayescred.tables.ratings import agency_rank, is_aggregate, is_default, is_withdrawal
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import FOOTNOTE_MARKS

STATISTIC = (
    r"(?i)(weighted )?(average|avg|mean)|median|min(imum)?|max(imum)?|st(andar)?d?\.? ?dev(iation)?\.?"
)


def names(records: Records, name: str) -> pd.Series:
    """A field of labels that every record must have."""
    text = records.text[name]
    records.refuse(text == "", name, f"the {name} is missing", "Fill it in on every row")
    return text


def grades(records: Records, name: str = "rating") -> pd.Series:
    """A field of grades. A table without it has one grade, "all"."""
    if name not in records:
        records.note('There is no rating column; the table is one grade, named "all".')
        return pd.Series("all", index=records.text.index)
    # Our own CSV guards a formula-like name with an apostrophe, which is no part of the name.
    text = records.text[name].str.replace(r"^'([-=+@])", r"\1", regex=True)
    records.refuse(is_missing(text), name, f"the {name} is missing", "Fill it in on every row")
    records.limit(text, MAX_GRADES, "grades")
    for marked in text.unique():
        bare = marked.rstrip(f" {FOOTNOTE_MARKS}")
        if bare != marked and (agency_rank(bare) or is_default(bare) or is_withdrawal(bare)):
            records.note(f"{marked!r} was read as {bare} with a footnote mark.")
            text = text.mask(text == marked, bare)
    spellings: dict[str, str] = {}
    for grade in text.unique():
        other = spellings.setdefault(grade.casefold().replace(" ", "").rstrip(".*"), grade)
        if other != grade:
            raise records.error_at(
                text == grade, name, f"{{}} is also spelt {other!r}", "Spell each grade one way"
            )
    return text


def set_aside_aggregates(records: Records, name: str = "rating") -> None:
    """Remove the records that add up other grades, which would count the same obligors twice."""
    if name not in records:
        return
    labels = list(records.text[name].unique())
    aside = [label for label in labels if is_aggregate(label)]
    if len(aside) == len(labels):  # investment and speculative grade are then the grades
        aside = [label for label in labels if re.match(r"(?i)all\b(?! (inv|spec))|overall|total", label)]
    elif any(map(agency_rank, labels)):  # on a scale of the bank's own, "Average" may be a grade
        aside += [label for label in labels if re.fullmatch(STATISTIC, label)]
    if 0 < len(aside) < len(labels):
        records.note(f"Set aside as aggregates of other grades: {listing(aside)}.")
        records.text = records.text[~records.text[name].isin(aside)]


def ordered(frame: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """`frame` sorted by `keys`: numbers ascending, labels in the order of their first appearance."""

    def rank(column: pd.Series) -> pd.Series:
        return column if column.dtype.kind in "if" else pd.Series(column.factorize()[0], index=column.index)

    return frame.sort_values(list(keys), key=rank, kind="stable")


def identifier(text: str) -> str:
    """A driver's or a sector's name, as it stands in a parameter's."""
    return "_".join(re.findall(r"[^\W_]+", text.casefold().replace("%", " pct")))
