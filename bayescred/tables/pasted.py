"""Text pasted from a document, where only spaces stand between the cells."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from bayescred.tables.grid import MISSING, NUMERIC
from bayescred.tables.vocabulary import FOOTNOTE_MARKS, SPELT_NUMBER, parse_tenor

_UNIT = r"(?:years?|yrs?|months?|mos?|mths?|quarters?)\.?"
_COUNT = rf"(?:\d{{1,3}}(?:[.,]\d+)?(?:st|nd|rd|th)?|{SPELT_NUMBER})"
_HORIZONS = [
    re.compile(rf"(?:(?:^| ){label}[{FOOTNOTE_MARKS}]?(?= |$))+", re.IGNORECASE)
    for label in (f"{_UNIT} {_COUNT}", f"{_COUNT} {_UNIT}")
]
_VALUE = re.compile(rf"{NUMERIC}[{FOOTNOTE_MARKS}]*")


def pasted_rows(lines: Iterable[str]) -> Iterator[list[str]]:
    """Each line's cells. A header with nothing above the labels gets an empty cell there."""
    before = 0
    for cells, below in pairwise(chain(map(_cells, lines), [[]])):
        alike = len({_is_value(cell) or parse_tenor(cell) is not None for cell in cells[:2]}) == 1
        labelled = before != len(below) == len(cells) + 1 and not _is_value(below[0])
        yield ["", *cells] if labelled and len(cells) > 1 and alike else cells
        before = len(cells)


def is_footnote(cells: list[str]) -> bool:
    """Whether a line under a table is mostly words, which are prose, or run on beyond its label."""
    words = " ".join(cells).split()
    worded = [word for word in words if not (_is_value(word) or re.search(r"\d", word))]
    runs_on = any(cell in worded for cell in cells[1:]) or not cells[0][:1].isalnum()
    prose = sum(word.islower() and word.isalpha() for word in worded) >= 3
    return (runs_on or prose) and len(worded) >= 3 and 2 * len(worded) > len(words)


def _is_value(word: str) -> bool:
    return bool(_VALUE.fullmatch(word)) or word.lower() in (*MISSING, "–", "—")


def _cells(line: str) -> list[str]:
    """A line split at its spaces, except those in a horizon, or in a label that stands before the numbers."""
    line = " ".join(re.sub(r"(?<=\d) (?=%|bps?\b)", "", line).split())
    runs = [run for pattern in _HORIZONS for run in pattern.finditer(line)]
    if run := max(runs, key=lambda run: len(run[0].split()), default=None):
        label, words, rest = line[: run.start()], run[0].split(), line[run.end() :].split()
        horizons = [" ".join(pair) for pair in zip(words[::2], words[1::2], strict=True)]
        closes = label.count(" ") == 0 and not rest and not words[0][0].isdigit()
        # "Year 1 2 3" is a header, and "Year 1 0.2 0.5" a row.
        labels_a_row = not label and rest and (words[0][0].isdigit() or re.search("[.,%]", rest[-1]))
        if len(horizons) > 1 or closes or (labels_a_row and all(map(_is_value, rest))):
            return [*filter(None, [label]), *horizons, *rest]
    words = line.split()
    first = next((place for place, word in enumerate(words) if _is_value(word)), 0)
    return [" ".join(words[:first]), *words[first:]] if first > 1 else words
