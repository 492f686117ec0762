"""docs/evidence.md, from the results that evidence.py keeps."""

import datetime
import io
import json
import os
import platform
import re
import shutil
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

Section = dict[str, Any]
Record = dict[str, Any]
_OPENING = """# Evidence

Every measured figure of this manual stands here, with its method. [`make evidence`](contributing.md#evidence)
measures them and writes this page. Bands are 90% bands, and fits have default settings and seed 1, unless a
section says otherwise.

Measured on {date}, on code with the fingerprint `{code}`, with Python {python} and PyMC {pymc}, on
{cores} cores of {processor}.
"""


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1 else f"{value:.2g}"


def _heading(name: str) -> str:
    words = re.sub(" pct$", ", %", name.replace("_", " "))
    words = re.sub(" us$", ", µs", re.sub(" s$", ", s", words))
    words = re.sub(r"\b(rmse|elpd|ess|se|gb|cpu)\b", lambda found: found[0].upper(), words)
    return words[:1].upper() + words[1:]


def markdown(table: pd.DataFrame) -> str:
    headings = [_heading(str(name)) for name in table]
    rows = [map(_cell, row.values()) for row in table.to_dict("records")]
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _printed(path: Path) -> list[pd.DataFrame]:
    blocks = re.split(r"\n\n+", path.read_text(encoding="utf-8").strip()) if path.exists() else []
    return [pd.read_csv(io.StringIO(block), dtype={"log_score": str, "elpd": str}) for block in blocks]


def _of_test(records: list[Record], test: str) -> list[Record]:
    return [record for record in records if record["test"].partition("[")[0] == test]


def _ends(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(_cell, (values.min(), values.max()))))


def _figures(section: Section, records: list[Record]) -> list[pd.DataFrame]:
    """What its tests recorded. Rows that share its `group` are given as ranges."""
    rows = [row for test in section["tests"] for found in _of_test(records, test) for row in found["figures"]]
    if not rows:
        return []
    table = pd.DataFrame(rows)
    return [
        table.groupby(section["group"], sort=False).agg(_ends).reset_index() if "group" in section else table
    ]


def _checked(check: dict[str, str], records: list[Record]) -> dict[str, Any]:
    """A test's outcome, and its widest tolerance with the most of it that any comparison used."""
    cases = _of_test(records, check["test"])
    outcome = ", ".join(f"{count} {name}" for name, count in Counter(x["outcome"] for x in cases).items())
    row = {"check": check["what"], "cases": outcome or "not measured", "tolerance": "", "used_pct": None}
    compared = pd.DataFrame([found for case in cases for found in case["comparisons"]])
    if len(compared) and not check.get("statistical"):
        widest = compared.groupby(["rtol", "atol"])["used"].max()
        rtol, atol = max(widest.index, key=sum)
        parts = [f"{rtol:.2g} relative"] * bool(rtol) + [f"{atol:.2g}"] * bool(atol)
        row |= {"tolerance": " + ".join(parts), "used_pct": round(100 * widest[rtol, atol])}
    return row


def _tables(section: Section, folder: Path, records: list[Record]) -> list[pd.DataFrame]:
    if "run" in section:
        return _printed(folder / f"{section['name']}.csv")
    if "check" in section:
        return [pd.DataFrame([_checked(check, records) for check in section["check"]])]
    if "tests" in section:
        return _figures(section, records)
    counts = Counter(record["outcome"] for record in records if record["slow"])
    return [pd.DataFrame([{name: counts[name] for name in ("passed", "failed", "skipped")}])] * bool(counts)


def _source(section: Section) -> str:
    if "run" in section:
        return f"From `python {section['run'].format(data='DATA', out='DIR')}`."
    files = dict.fromkeys(test.partition("::")[0] for test in section.get("tests", []))
    return f"From the slow tests of `{'`, `'.join(files)}`." if files else ""


def _in_words(section: Section, folder: Path, records: list[Record]) -> str:
    parts = [f"## {section['title']}", section["method"].strip()]
    tables = _tables(section, folder, records)
    skipped = [
        x for test in section.get("tests", []) for x in _of_test(records, test) if x["outcome"] == "skipped"
    ]
    if section["lacking"] and not tables:
        parts.append(f"**Skipped**, for want of {', '.join(section['lacking'])}.")
    elif skipped:
        parts.append(f"**{len(skipped)} cases were skipped**, for want of outside tables.")
    elif not tables:
        parts.append("**This has not been measured on this code.**")
    parts += map(markdown, tables)
    if tables and "picture" in section:
        parts.append(f"![{section['title']}](pictures/{section['picture']})")
    return "\n\n".join(filter(None, [*parts, _source(section)]))


def _processor() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    return next(iter(re.findall(r"model name\s*: (.*)", described)), platform.machine())


def write_page(sections: list[Section], folder: Path, page: Path) -> None:
    files = sorted((folder / "tests").glob("*.json"), key=os.path.getmtime)
    records = [json.loads(file.read_text()) for file in files]
    for section in sections:
        for picture in (folder / section["name"]).glob(section.get("picture", "none")):
            shutil.copy(picture, page.parent / "pictures")
    last = max(map(os.path.getmtime, [folder, *files]))
    versions = {"python": platform.python_version(), "pymc": version("pymc")}
    machine = {"cores": os.cpu_count(), "processor": _processor()}
    opening = _OPENING.format(date=datetime.date.fromtimestamp(last), code=folder.name, **versions, **machine)
    body = "\n\n".join(_in_words(section, folder, records) for section in sections)
    page.write_text(f"{opening}\n{body}\n", encoding="utf-8")
