"""The words people put in headers."""

import re
from dataclasses import dataclass
from functools import lru_cache

UNITS = {"pct": 100.0, "fraction": 10_000.0, "bp": 1.0}  # in basis points
TIME_UNITS = {
    "years": 1.0,
    "quarters": 4.0,
    "months": 12.0,
    "weeks": 365.25 / 7,
    "days": 365.25,
}  # in one year
UNIT_WORDS = {
    "pct": r"%|(?<![a-z])(?:pct|per ?cent(?:ages?)?)(?![a-z])",
    "bp": r"(?<![a-z])(?:bps?|basis[ _]points?)(?![a-z])",
    "fraction": r"(?<![a-z])(?:fractions?|decimals?)(?![a-z])",
}
_TIME_WORDS = {
    "years": "y|yrs?|years?",
    "quarters": "q|qtrs?|quarters?",
    "months": "m|mos?|mths?|months?|mob",
    "weeks": "w|wks?|weeks?",
    "days": "d|days?",
}
ANY_UNIT = re.compile("|".join(UNIT_WORDS.values()), re.IGNORECASE)
_NUMBER = r"\d+(?:[.,]\d+)?"
_TENOR = re.compile(rf"({_NUMBER})[ _-]?([a-z]+)\.?|([a-z]+)[ _.-]?({_NUMBER})")
_TRANCHE = re.compile(rf"(?<![\d.,-])({_NUMBER}) ?(%?) ?(?:-+|_|to) ?({_NUMBER}) ?(%?)(?![\d.,]|-\d)")
_CARDINALS = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen "
    "seventeen eighteen nineteen twenty"
)
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_SPELT = {word: n for words in (_CARDINALS, _ORDINALS) for n, word in enumerate(words.split(), start=1)}
_SPELT["thirty"] = 30
SPELT_NUMBER = "|".join(_SPELT)
FOOTNOTE_MARKS = "*†‡§¹²³⁴⁵⁶⁷⁸⁹"

# Patterns for cells.
MONTH_NAME = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_YEAR, _DAY = r"(19|2[01])\d\d", r"\d\d?(st|nd|rd|th)?"
# A month, a quarter or a half-year.
PERIOD = (
    rf"(?i:{_YEAR}[-/ m]?(0[1-9]|1[0-2])|{_YEAR}[-/m][1-9]|(0?[1-9]|1[0-2])[-/]{_YEAR}|{_YEAR}[-/ ]?[qh][1-4]"
    rf"|[qh][1-4][-/ ]?{_YEAR}|{MONTH_NAME}[-/. ]*(\d\d){{1,2}})"
)
DATE = (
    rf"(?i:(\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|{_DAY}[-/. ]*{MONTH_NAME}[-/., ]*\d{{2,4}}"
    rf"|{MONTH_NAME}[-. ]+{_DAY}[-, ]+\d{{2,4}})([ t]\d\d?:\d\d.*)?|{PERIOD})"
)

# Patterns for `Header.key`.
RATING_WORDS = "(credit|internal|initial|risk|sp|moodys|fitch)?(rating|grade)s?(class|category|grade)?|class"
TERM_WORDS = "(time)?horizon|tenor|term|maturity|time|t|years?|yrs?|months?"
RATE_WORDS = "(default(rate|probability|prob|frequency)?s?|probabilitydefault|pd|dr|rate)"
OBLIGORS_WORDS = (
    "(number|no|num|n)?(obligors?|issuers|firms|companies|borrowers|loans|accounts)(count)?|n|cohortsize"
)
# These may mean the same, where no other column does.
SIZE_WORDS = "(n|no|num|number)?obs(ervations)?|(issuer|obligor|loan|account)?count|(sample|pool)?size"
COUNT_WORDS = (
    "(loan|account|obligor|case|row)?counts?|n|freq(uency)?|qty|quantity"
    "|(number|no|num|n|nb|nr)?(loans|accounts|obligors|contracts|cases)|(number|no|num|n)obs"
)
SEGMENT_WORDS = "(sub|business|customer|risk)?segment(name|id|code)?|portfolio|tier|seniority"
ID_WORDS = (
    "(loan|account|acct|contract|facility|deal|mortgage)(sequence)?(id|number|num|no|nr|key|ref|identifier)?"
    "|id|identifier"
)
OBLIGOR_ID_WORDS = (
    "(obligor|customer|cust|borrower|client|counterparty|firm|company|issuer|entity)"
    "(id|number|num|no|key|code|name)?|name|ticker|gvkey|cusip|isin|lei"
)
FLAG_WORDS = "(is|has)?default(ed)?(flag|indicator|event)?|event|status"
DAY_WORDS = (
    "(observation|obs|reporting|report|snapshot|asof|rating|action|ratingaction|effective|calendar)?"
    "(date|period|month|quarter)(end)?|asof|reporting|yyyymm|year"
)
SPREAD_WORDS = "(cds|par|mid|market|mkt)*spreads?(mid)?"
MATURITY_WORDS = "(maturity|expiry|expiration|termination|end)(date)?"
CONTRACT_WORDS = "ccy|currency|docclause|restructuring(type|clause)?"
UPFRONT_WORDS = "upfront(fee|payment|mid)?|pointsupfront|uf"
COUPON_WORDS = "running(spread|coupon|premium)?|(fixed|standard)?coupon(rate)?|cpn"
RECOVERY_WORDS = "recovery(rate)?|rr"
YEAR_WORDS = "(cohort|calendar)?(year|yr)|cohort"
NAME_WORDS = "name|ticker|(reference)?entity|issuer|company|obligor"


@dataclass(frozen=True)
class Header:
    """A header cell: its text, its words run together without units, and the units that it states."""

    text: str
    key: str
    unit: str | None
    time_unit: str | None


def time_unit_of(word: str) -> str | None:
    """The unit of time that a word or abbreviation names."""
    return next((unit for unit, pattern in _TIME_WORDS.items() if re.fullmatch(pattern, word)), None)


def unit_in(text: str) -> str | None:
    """The one unit that a text states. The 40% of "recovery 40%" is a quantity, and states none."""
    prose = re.sub(rf"(?<![\w.]){_NUMBER} ?(?:{ANY_UNIT.pattern})", "", text.casefold())
    found = [unit for unit, pattern in UNIT_WORDS.items() if re.search(pattern, prose)]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Split a header into what it names and its units, whatever its case and punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()
    words = [word for word in re.findall(r"[^\W_]+", ANY_UNIT.sub(" ", spaced)) if word not in ("in", "of")]
    times = {word: unit for word in words if len(word) > 1 and (unit := time_unit_of(word))}
    named = [word for word in words if word not in times or word == "year"]
    return Header(text, "".join(named or words), unit_in(spaced), next(iter(times.values()), None))


def in_digits(text: str) -> str:
    """Lower-case text with its small numbers in digits: "year one" and "1st year" have a 1."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.casefold())
    return re.sub(rf"(?<![a-z])({SPELT_NUMBER})(?![a-z])", lambda word: str(_SPELT[word[0]]), text)


def parse_tenor(text: str) -> float | None:
    """Years from a label with a unit, such as 5Y, 60M, Year 5 or Year Five."""
    match = _TENOR.fullmatch(in_digits(text).rstrip(FOOTNOTE_MARKS))
    unit = match and time_unit_of(match[2] or match[3])
    if not match or not unit or (match[3] and len(match[3]) == 1 and unit in ("weeks", "days")):
        return None
    number = match[1] or match[4]
    # Thousands or decimals; or a calendar year.
    if re.fullmatch(r"[1-9]\d*,\d{3}", number) or (unit == "years" and re.fullmatch(_YEAR, number)):
        return None
    return float(number.replace(",", ".")) / TIME_UNITS[unit]


def parse_tranche(text: str) -> tuple[float, float, bool] | None:
    """Both ends of a tranche such as 3-7% or Mezz_3_7, and whether they are marked as percentages."""
    match = _TRANCHE.search(text.casefold())
    if not match:
        return (0.0, 100.0, True) if re.search(r"(?<![a-z])index(?![a-z])", text.casefold()) else None
    attach, detach = (float(end.replace(",", ".")) for end in (match[1], match[3]))
    return (attach, detach, bool(match[2] or match[4])) if detach <= 100 else None
