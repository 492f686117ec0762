"""Obligors and their defaults, as the columns of a table."""

import pandas as pd

from bayescred.tables.numerals import count
from bayescred.tables.quantities import default_percent
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import OBLIGORS_WORDS, RATING_WORDS, SIZE_WORDS, YEAR_WORDS

COUNT_SYNONYMS = {
    "year": YEAR_WORDS,
    "rating": RATING_WORDS,
    "obligors": OBLIGORS_WORDS,
    "defaults": "(number|no|num|n)?default(s|ed)?(count)?",
}
COUNT_FALLBACKS = {
    "obligors": f"{SIZE_WORDS}|no|total",
    "defaults": "(number|no|num|n)?bads?(count)?|nb",
    "default_rate_pct": "(annual|observed)?default(rate|frequency)s?|o?dr",
}


def with_counts(records: Records, frame: pd.DataFrame) -> pd.DataFrame:
    """The rows of `frame`, which has a rating, that have `obligors` and `defaults`, with those."""
    frame = frame.assign(obligors=count(records, "obligors"))
    if "defaults" in records:
        records.set_aside("default_rate_pct")
        frame["defaults"] = count(records, "defaults")
    else:
        percent = default_percent(records, "default_rate_pct", frame["rating"])
        frame["defaults"] = (frame["obligors"] * percent / 100).round()
        records.note("The defaults are the rate times the obligors, rounded.")
    frame = records.observed(frame, "obligors", "defaults")
    excess = frame["defaults"] > frame["obligors"]
    records.refuse(excess, "defaults", "{} defaults are more than the obligors", "Check for swapped columns")
    return records.without(frame, frame["obligors"] == 0, "obligors", "with no obligors")
