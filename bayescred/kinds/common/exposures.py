"""What a loan book and a loan tape have in common as tables."""

from collections.abc import Mapping

import pandas as pd

from bayescred.tables.labels import names
from bayescred.tables.layout import STUDIES, Schema
from bayescred.tables.numerals import number
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import RATING_WORDS


class Exposures(Schema):
    synonyms: Mapping[str, str] = {
        "obligor": "(obligor|borrower|counterparty|cp|customer|issuer|company)(name)?|name",
        "id": "(obligor|borrower|counterparty|cp|customer|loan)?(id|number|no)",
        "exposure": "exposure(atdefault|amount)?(usd|eur|gbp)?|ead|notional|balance|amount",
        "lgd": "lgd|lossgivendefault",
        "rating": RATING_WORDS,
    }
    # Its exposures are added up, so they must be in one currency.
    sets = f"{STUDIES}|currency|ccy"
    segments = "(?!)"
    weighty = "(obligor|row)?counts?|n|(number|no|num|n)?(obligors|borrowers)"
    names_companies = True


def obligors_and_exposures(records: Records) -> pd.DataFrame:
    label = next((name for name in ("obligor", "id") if name in records), None)
    if not label:
        records.note("There is no obligor column; the obligors are numbered from 1.")
    obligors = names(records, label) if label else (records.text.index + 1).astype(str)
    frame = pd.DataFrame({"obligor": obligors, "exposure": number(records, "exposure")})
    remedy = "Net it, or remove the row"
    records.refuse(frame["exposure"] < 0, "exposure", "the exposure {} is negative", remedy)
    return frame
