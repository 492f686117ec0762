"""What lists of loans, panels and rating histories have in common."""

import numpy as np
import pandas as pd

from bayescred.tables.grid import is_missing, matches
from bayescred.tables.records import Records

# Months differ in length by less than this share.
STEP_TOLERANCE = 0.12
_YES = r"1([.,]0*)?(e\+?0+)?|true|t|yes|y|default(ed)?|charged[ -]off|written[ -]off"
_NO = r"0([.,]0*)?(e\+?0+)?|false|f|no|n|censored|alive|active|current|performing"
ENDED = r"(fully |re|pre)?paid([ -]off)?|matured|closed|withdrawn"


def marked(text: pd.Series, pattern: str = _YES) -> pd.Series:
    return matches(text, f"(?i){pattern}")


def default_flags(records: Records) -> pd.Series:
    """1 or 0, and NaN where blank."""
    text = records.text["defaulted"]
    yes, no, blank = marked(text), marked(text, f"{_NO}|{ENDED}"), is_missing(text)
    remedy = "Write 1 or 0"
    records.refuse(~(yes | no | blank), "defaulted", "{} does not say whether the loan defaulted", remedy)
    if not no.any():  # leaving the blanks out would leave only the defaults
        remedy = "Write 0 for those"
        records.refuse(blank, "defaulted", "defaults are marked and other loans left blank", remedy)
    return yes.astype(float).mask(blank)


def usual_step(gaps: np.ndarray) -> tuple[float, float]:
    """The usual gap between a loan's rows, and the share of the gaps that are like it."""
    if not gaps.size:
        return 0.0, 0.0
    step = float(np.quantile(gaps, 0.6, method="lower"))
    return step, float(np.mean(abs(gaps - step) <= STEP_TOLERANCE * step))
