"""Rating scales: what is a grade, and which of two grades is the better."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from bayescred.errors import InputError, listing
from bayescred.tables.vocabulary import FOOTNOTE_MARKS

_LETTERS = {name: rank for rank, name in enumerate(["aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c"])}
_LETTERS |= {"baa": 3, "ba": 4, "caa": 6, "ca": 7, "sd": 9, "rd": 9, "ld": 9, "d": 10}
_NOTCHES = {"+": -1, "1": -1, "": 0, "2": 0, "-": 1, "3": 1}
_GRADE = re.compile(r"([a-z]+?)([-+123]?)(?:(?:/|-|to)([a-d]+)[-+123]?|(?:and|&|or)(?:below|lower))?")
_AGGREGATE = re.compile(
    r"(all )?(inv(estment)?|spec(ulative)?|(non|sub) ?inv(estment)?) ?(grade|g)|ig|sg|hy|high yield"
    r"|all( (rated|ratings|grades|corporates?|issuers|companies))?|(grand |sub ?)?totals?|sum|overall"
)


def _bare(name: str) -> str:
    return name.casefold().rstrip(f" {FOOTNOTE_MARKS}")


def agency_rank(name: str) -> tuple[int, int] | None:
    """A sort key for a grade of S&P, Fitch or Moody's, or None. A bucket ranks as its best grade."""
    match = _GRADE.fullmatch(re.sub("[–—−]", "-", "".join(_bare(name).split())))
    if not match or match[1] not in _LETTERS or (match[3] and match[3] not in _LETTERS):
        return None
    # Only Moody's numbers its notches, and it has none at Aaa or below Caa: C1 is a grade of another scale.
    if match[2].isdigit() and match[1] not in ("aa", "a", "baa", "ba", "b", "caa"):
        return None
    return _LETTERS[match[1]], _NOTCHES[match[2]]


def is_aggregate(name: str) -> bool:
    """Whether the label stands for several grades together, as "Investment grade" and "Total" do."""
    return bool(_AGGREGATE.fullmatch(" ".join(re.findall(r"[^\W_]+", _bare(name)))))


def is_withdrawal(name: str) -> bool:
    """Whether a migration state means that the rating was withdrawn."""
    return bool(re.fullmatch(r"n\.?r\.?|wr|wd|not rated|unrated|withdraw\w*", _bare(name)))


def is_default(name: str) -> bool:
    """Whether a migration state means default."""
    return _bare(name) in ("d", "sd", "rd", "ld", "def", "default", "defaults", "defaulted")


def order_ratings(names: Sequence[str], stated: Sequence[str] | None = None) -> tuple[list[str], str]:
    """The distinct `names` from best to worst, and a line that says how the order was decided."""
    grades = list(dict.fromkeys(names))
    if isinstance(stated, str):
        stated = [name.strip() for name in stated.split(",")]
    if stated is not None:
        if len(set(stated)) < len(stated):
            raise InputError(f"--order names a grade twice: {', '.join(stated)}. Name each once.")
        if absent := [name for name in grades if name not in stated]:
            raise InputError(f"--order leaves out {', '.join(absent)}. List every grade, from best to worst.")
        ordered, reason = [name for name in stated if name in grades], "as stated"
    elif len(ranks := {rank: name for name in grades if (rank := agency_rank(name))}) == len(grades):
        ordered, reason = [ranks[rank] for rank in sorted(ranks)], "by the agencies' scale"
    else:
        ordered, reason = grades, "in the table's order (--order changes it)"
    return ordered, f"Grades from best to worst, {reason}: {', '.join(ordered)}."


def unfitted_ratings(
    source: str, rows: pd.DataFrame, known: Iterable[str], other_remedy: str = ""
) -> InputError:
    """For the rows of a table whose `rating` is none of a fit's."""
    names = listing(map(repr, rows["rating"].unique()))
    first = f" (first at obligor {rows['obligor'].iloc[0]!r})" if "obligor" in rows else ""
    return InputError(
        f"{source}: the fit has no rating {names}{first}. It has {listing(known, 40)}. "
        f"Use those names, or fit the missing grades too{other_remedy}."
    )
