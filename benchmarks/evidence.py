"""Measure what evidence.toml lists, and write docs/evidence.md. Use an idle machine.

    python benchmarks/evidence.py [--timed] [--page-only] [SECTION ...]

Results are kept under build/evidence, by the state of the package's code. So a stopped run resumes, and a
change to that code measures everything again. Delete a section's file there to repeat it alone. Other
people's tables are looked for in the folder that BAYESCRED_PUBLIC_DATA names; a section that lacks one is
skipped, and the page says so. The exit status is 1 if anything failed.
"""

import argparse
import importlib.util
import os
import re
import runpy
import shlex
import subprocess
import sys
import time
import tomllib
from pathlib import Path

from evidence_page import Section, write_page
from fingerprint import fingerprint

ROOT = Path(__file__).parents[1]
PUBLIC: Path = runpy.run_path(str(ROOT / "tests" / "helpers" / "places.py"))["PUBLIC"]


def lacking(section: Section) -> list[str]:
    """The outside tables and packages that it needs, and that are not here."""
    files = re.findall(r"\{data\}/([\w.-]+)", section.get("run", "")) + section.get("files", [])
    packages = [name for name in section.get("packages", []) if not importlib.util.find_spec(name)]
    return [name for name in files if not (PUBLIC / name).exists()] + packages


def run_tests(section: Section, folder: Path) -> bool:
    chosen = [check["test"] for check in section.get("check", [])]
    selection = ["-m", "", *chosen] if chosen else ["-m", "slow"]
    command = [sys.executable, "-m", "pytest", "-q", f"--records={folder / 'tests'}", *selection]
    nothing_left = 5
    return subprocess.run(command, cwd=ROOT).returncode in (0, nothing_left)


def run_script(section: Section, folder: Path) -> bool:
    """Keep what it prints, which is tables in CSV with blank lines between them."""
    result, scratch = folder / f"{section['name']}.csv", folder / section["name"]
    if result.exists():
        return True
    words = [word.format(data=PUBLIC, out=scratch) for word in shlex.split(section["run"])]
    done = subprocess.run([sys.executable, *words], cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if done.returncode == 0:
        result.write_text(done.stdout, encoding="utf-8")
    else:
        print(done.stdout)
    return done.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="SECTION", help="measure only these")
    parser.add_argument("--timed", action="store_true", help="measure only speed and memory")
    parser.add_argument("--page-only", action="store_true", help="write the page from what is kept")
    options = parser.parse_args()
    sections = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["section"]
    if unknown := set(options.names) - {section["name"] for section in sections}:
        parser.error(f"evidence.toml has no section {', '.join(unknown)}")
    folder, failed = ROOT / "build" / "evidence" / fingerprint(), []
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    for section in sections:
        name, section["lacking"] = section["name"], lacking(section)
        wanted = name in options.names if options.names else section.get("timed") or not options.timed
        if options.page_only or not wanted:
            continue
        if section["lacking"]:
            print(f"{name}: skipped, for want of {', '.join(section['lacking'])}", flush=True)
            continue
        started = time.perf_counter()
        passed = (run_script if "run" in section else run_tests)(section, folder)
        print(f"{name}: {'done' if passed else 'FAILED'}, {time.perf_counter() - started:.0f} s", flush=True)
        failed += [name] * (not passed)
    write_page(sections, folder, ROOT / "docs" / "evidence.md")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
