"""The words people put in headers."""

import re
from dataclasses import dataclass
from functools import lru_cache

UNITS = {"pct": 100.0, "fraction": 10_000.0, "bp": 1.0}  # in basis points
TIME_UNITS = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}  # in one year
UNIT_WORDS = {
    "pct": r"%|(?<![a-z])(?:pct|per ?cent(?:ages?)?)(?![a-z])",
    "bp": r"(?<![a-z])(?:bps?|basis[ _]points?)(?![a-z])",
    "fraction": r"(?<![a-z])(?:fractions?|decimals?)(?![a-z])",
}
_TIME_WORDS = {
    "years": "y|yrs?|years?",
    "months": "m|mos?|mths?|months?",
    "weeks": "w|wks?|weeks?",
    "days": "d|days?",
}
ANY_UNIT = re.compile("|".join(UNIT_WORDS.values()), re.IGNORECASE)
_NUMBER = r"\d+(?:[.,]\d+)?"
_TENOR = re.compile(rf"({_NUMBER})[ _-]?([a-z]+)\.?|([a-z]+)[ _.-]?({_NUMBER})")
_TRANCHE = re.compile(rf"(?<![\d.,-])({_NUMBER}) ?(%?) ?(?:-+|_|to) ?({_NUMBER}) ?(%?)(?![\d.,]|-\d)")

# Patterns for `Header.key`.
RATING_WORDS = "(credit|internal|initial|risk|sp|moodys|fitch)?(rating|grade)s?(class|category|grade)?|class"
TERM_WORDS = "(time)?horizon|tenor|term|maturity|time|t|years?|yrs?|months?"
RATE_WORDS = "(default(rate|probability|prob|frequency)?s?|probabilitydefault|pd|dr|rate)"
OBLIGORS_WORDS = (
    "(number|no|num|n)?(obligors?|issuers|firms|companies|borrowers|loans|accounts)(count)?|n|cohortsize"
)
SPREAD_WORDS = "(cds|par|mid)*spreads?(mid)?"
UPFRONT_WORDS = "upfront(fee|payment|mid)?|pointsupfront|uf"
COUPON_WORDS = "running(spread|coupon|premium)?|(fixed)?coupon"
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


def parse_tenor(text: str) -> float | None:
    """Years from a label with a unit, such as 5Y, 60M or Year 5."""
    match = _TENOR.fullmatch(text.casefold())
    unit = match and time_unit_of(match[2] or match[3])
    if not match or not unit or (match[3] and len(match[3]) == 1 and unit in ("weeks", "days")):
        return None
    number = match[1] or match[4]
    if re.fullmatch(r"[1-9]\d*,\d{3}", number):  # thousands or decimals
        return None
    return float(number.replace(",", ".")) / TIME_UNITS[unit]


def parse_tranche(text: str) -> tuple[float, float, bool] | None:
    """Both ends of a tranche such as 3-7% or Mezz_3_7, and whether they are marked as percentages."""
    match = _TRANCHE.search(text.casefold())
    if not match:
        return (0.0, 100.0, True) if re.search(r"(?<![a-z])index(?![a-z])", text.casefold()) else None
    attach, detach = (float(end.replace(",", ".")) for end in (match[1], match[3]))
    return (attach, detach, bool(match[2] or match[4])) if detach <= 100 else None
