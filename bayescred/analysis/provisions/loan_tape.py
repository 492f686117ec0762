"""A tape of loans to provide for. No row is left out, as that would understate the provision."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import listing
from bayescred.kernels.joint.loan_losses import ANNUITY, BULLET, LINEAR
from bayescred.kinds.common.exposures import Exposures, obligors_and_exposures
from bayescred.tables.grid import is_missing
from bayescred.tables.labels import grades
from bayescred.tables.quantities import percent_if_above_one, rate, share, years
from bayescred.tables.reader import Source, read_table
from bayescred.tables.records import Records
from bayescred.tables.table import Table

REPAYMENTS = {"bullet": BULLET, "linear": LINEAR, "annuity": ANNUITY}
_REPAYMENT_WORDS = {
    "bullet": "bullet|interest ?only|at maturity",
    "linear": "linear|straight ?line|equal principal",
    "annuity": "annuity|french|level payments?",
}
_HIGHEST_RATE = 500


def _percent_if_plain(lgds: pd.Series) -> str:
    """An LGD of 1.2 is a mistake, and not 1.2%."""
    return "pct" if lgds.median() > 5 else "fraction"


class _LoanTape(Exposures):
    name = "ecl"
    synonyms = {
        **Exposures.synonyms,
        "maturity_years": "(remaining|residual|to|timeto)?maturity|(remaining|residual)(term|tenor|life)",
        "age_years": "(loan)?age|seasoning",
        "stage": "(ifrs9?|ecl|impairment)?stage",
        "rate_pct": "(effective)?(interest)?rate|eir",
        "repayment": "(repayment|amorti[sz]ation)(type|method|profile)?",
    }
    required = ("exposure", "lgd", "maturity_years")
    whole_numbers = ("stage",)

    def tidy(self, records: Records) -> pd.DataFrame:
        frame = obligors_and_exposures(records).assign(stage=_stages(records))
        live = frame["stage"] < 3
        if "rating" in records:
            records.text["rating"] = records.text["rating"].mask(
                ~live & is_missing(records.text["rating"]), "D"
            )
            frame["rating"] = grades(records)
        frame["lgd"] = share(records, "lgd", _percent_if_plain)
        frame["maturity_years"] = _maturities(records, live & (frame["exposure"] > 0))
        frame["age_years"] = years(records, "age_years") if "age_years" in records else 0.0
        frame["rate_pct"] = _rates(records)
        for name in frame.select_dtypes("number"):
            needed = live | (name in ("exposure", "lgd"))
            remedy = "Fill it in; a blank is not read as zero"
            records.refuse(needed & frame[name].isna(), name, f"the {name} is missing", remedy)
        return frame.assign(repayment=_repayments(records, live))


def _by_label(text: pd.Series, patterns: Mapping[Any, str]) -> pd.Series:
    """The key of the pattern that each cell matches, or NaN."""
    known = {}
    for label in text.unique():
        words = re.sub("[-_]", " ", label.casefold())
        known[label] = next(
            (key for key, pattern in patterns.items() if re.fullmatch(pattern, words)), np.nan
        )
    return text.map(known)


def _stages(records: Records) -> pd.Series | int:
    if "stage" not in records:
        records.note("There is no stage column, so every loan is in stage 2, with its lifetime loss.")
        return 2
    stages = _by_label(records.text["stage"], {k: rf"(s|stage)? ?{k}([.,]0*)?" for k in (1, 2, 3)})
    records.refuse(stages.isna(), "stage", "{} is not a stage", "Give 1, 2 or 3")
    return stages.astype(int)


def _maturities(records: Records, at_risk: pd.Series) -> pd.Series:
    text = records.text["maturity_years"]
    records.text["maturity_years"] = text.mask(overdue := text.str.startswith("-"), "0")
    maturities = years(records, "maturity_years").mask(overdue, 0.0)
    records.text["maturity_years"] = text
    remedy = "Give the years until it is expected to be repaid; or put it in stage 3, or remove it"
    records.refuse(
        at_risk & (maturities == 0), "maturity_years", "the loan has matured ({}), and is still owed", remedy
    )
    if "age_years" in records:
        records.note(
            "maturity_years is the time that is left from today, not the term from the loan's start."
        )
    return maturities


def _rates(records: Records) -> pd.Series | float:
    if "rate_pct" not in records:
        records.note("There is no rate_pct column, so losses are not discounted.")
        return 0.0
    rates = rate(records, "rate_pct", "pct", percent_if_above_one)
    wrong = (rates < -20) | (rates > _HIGHEST_RATE)
    records.refuse(
        wrong, "rate_pct", "{} is no annual effective rate", "Correct it, or check the unit (--unit)"
    )
    return rates


def _repayments(records: Records, live: pd.Series) -> pd.Series | str:
    if "repayment" not in records:
        records.note("There is no repayment column, so every loan is a bullet.")
        return "bullet"
    found = _by_label(records.text["repayment"], _REPAYMENT_WORDS)
    records.refuse(
        live & found.isna(), "repayment", "{} is not a known repayment", f"Give one of {listing(REPAYMENTS)}"
    )
    return found.fillna("bullet")


def read_loans(source: Source, options: Mapping[str, Any]) -> Table:
    """Every loan, with each optional column but `rating` filled in. `options` are those of `bc.read`."""
    return read_table(source, {**options, "kind": _LoanTape.name}, [_LoanTape()])
