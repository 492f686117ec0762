"""The words people put in headers, and the columns that each kind of table has."""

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

_RATING = "(credit|internal|initial|risk|sp|moodys|fitch)?(rating|grade)s?(class|category|grade)?|class"
_TERM = "(time)?horizon|tenor|term|maturity|time|t|years?|yrs?|months?"
_RATE = "(default(rate|probability|prob|frequency)?s?|probabilitydefault|pd|dr|rate)"
_OBLIGORS = (
    "(number|no|num|n)?(obligors?|issuers|firms|companies|borrowers|loans|accounts)(count)?|n|cohortsize"
)
_SPREAD = "(cds|par|mid)*spreads?(mid)?"
_UPFRONT = "upfront(fee|payment|mid)?|pointsupfront|uf"
_COUPON = "running(spread|coupon|premium)?|(fixed)?coupon"
_RECOVERY = "recovery(rate)?|rr"


@dataclass(frozen=True)
class Header:
    """A header cell: its text, its words run together without units, and the units that it states."""

    text: str
    key: str
    unit: str | None
    time_unit: str | None


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table in long form."""

    synonyms: dict[str, str]  # tidy name -> pattern for Header.key
    needs: tuple[str, ...]  # each is "a", or alternatives "a|b+c" for a, or b with c
    ruled_out_by: str = "(?!)"  # pattern for a header which shows that the table is something else


# Where two kinds fit, the earlier is the more specific.
SCHEMAS = {
    "tranche-quotes": Schema(
        {
            "tenor_years": _TERM,
            "maturity_date": "maturity(date)?|expiry(date)?",
            "attach_pct": "attach(ment)?(point)?|lower|k1|ap",
            "detach_pct": "detach(ment)?(point)?|upper|k2|dp",
            "tranche": "tranches?(name)?",
            "quote_type": "(quote|quotation)?(type|convention)|quotedas",
            "upfront_pct": _UPFRONT,
            "running_bp": _COUPON,
            "spread_bp": _SPREAD,
            "quote": "(market)?quote|mid",
            "bid": "bid",
            "ask": "ask|offer",
        },
        ("tenor_years|maturity_date", "attach_pct+detach_pct|tranche"),
    ),
    "migration": Schema(
        {
            "from_rating": "(from|initial|start|bop)(rating|grade|state)?|(rating|grade)from",
            "to_rating": "(to|final|end|eop)(rating|grade|state)?|(rating|grade)to",
            "horizon_years": _TERM,
            "probability_pct": "(transition|migration)?(probability|prob|rate)|p",
            "count": "counts?|n|number|(number)?transitions",
        },
        ("from_rating", "to_rating", "probability_pct|count"),
    ),
    "default-rates": Schema(
        {
            "rating": _RATING,
            "horizon_years": _TERM,
            "cumulative_default_pct": f"(average|avg)?(cumulative|cum)?{_RATE}|cdr|cpd|cumulative",
            "obligors": _OBLIGORS,
        },
        ("horizon_years", "cumulative_default_pct"),
        "exposure|ead|defaulted|defaults",
    ),
    "cohort-counts": Schema(
        {
            "year": "(cohort|calendar)?(year|yr)|cohort",
            "rating": _RATING,
            "obligors": _OBLIGORS,
            "defaults": "(number|no|num|n)?default(s|ed)?(count)?",
        },
        ("year", "obligors", "defaults"),
        "(time)?horizon",
    ),
    "annual-rates": Schema(
        {
            "year": "(cohort|calendar)?(year|yr)|cohort",
            "rating": _RATING,
            "default_rate_pct": f"(annual)?{_RATE}",
        },
        ("year", "default_rate_pct"),
        "(time)?horizon|exposure|ead|defaults",
    ),
    "default-times": Schema(
        {
            "time_years": "(survival|exit|default)?time(todefault)?|duration|exit|t|years|months|days",
            "defaulted": "(is|has)?default(ed)?(flag|indicator|event)?|event|status",
            "rating": _RATING,
            "entry_years": "entry(time|age)?",
            "start_date": "(start|origination|issue|open)(date)?",
            "end_date": "(end|exit|close|closing|censor|censoring)(date)?|last(seen|observed)(date)?",
            "default_date": "default(date)?|datedefault",
            "entry_date": "entry(date)?",
        },
        ("time_years|start_date", "defaulted|default_date"),
    ),
    "portfolio": Schema(
        {
            "obligor": "(obligor|borrower|counterparty|cp|customer|issuer|company)(name)?|name",
            "id": "(obligor|borrower|counterparty|cp|customer|loan)?(id|number|no)",
            "exposure": "exposure(atdefault|amount)?(usd|eur|gbp)?|ead|notional|balance|amount",
            "lgd": "lgd|lossgivendefault",
            "recovery": _RECOVERY,
            "pd": "pd|(mean)?default(probability|prob|rate)|probabilitydefault",
            "rating": _RATING,
            "pd_sd": "(pd|defaultrate)(sd|std|stdev|vol|volatility|standarddeviation)|sdpd|standarddeviation",
            "sector": "sector|industry",
        },
        ("exposure", "pd|rating"),
    ),
    "cds-quotes": Schema(
        {
            "name": "name|ticker|(reference)?entity|issuer|company|obligor",
            "tenor_years": _TERM,
            "spread_bp": f"{_SPREAD}|cds|mid|quote",
            "upfront_pct": _UPFRONT,
            "running_bp": _COUPON,
            "recovery": _RECOVERY,
            "bid": "bid",
            "ask": "ask|offer",
        },
        ("tenor_years", "spread_bp|upfront_pct|bid+ask"),
        "(attach|detach|tranche|upfront).*|quotetype",
    ),
    "discount-curve": Schema(
        {
            "time_years": _TERM,
            "discount_factor": "discount(factor)?|df",
            "zero_rate_pct": "(zero|spot)(coupon)?(rate|yield)?|rate",
        },
        ("time_years", "discount_factor|zero_rate_pct"),
    ),
}
FIELD_NAMES = tuple(dict.fromkeys(name for schema in SCHEMAS.values() for name in schema.synonyms))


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
