"""Run the manual's code, and store what it prints and draws.

    python docs/tools/outputs.py [--check] [PAGE ...]

In the README, the first fit, the tutorials, the guides and the sources, every `sh` and `python` block is run,
in an empty folder for each page. What a block prints goes into an `output` block after it. A picture with a
title is the file of that name that the page's code wrote. Any other is drawn by the function of its name in
this folder.

A page is run again if it is named, or if its code, its pictures' code or the package's has changed. --check
runs nothing, and fails if a page's own code has changed.
"""

import argparse
import contextlib
import hashlib
import inspect
import io
import os
import pty
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import model_pictures
import pandas as pd
import source_pictures
from kept_fits import CODE, ROOT
from PIL import Image

from bayescred import ResultWarning

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```output\n.*?^```\n)?", re.S | re.M)
PICTURE = re.compile(r"!\[[^]]*\]\(([\w./-]+)(?: \"(.*?)\")?\)")
STAMP = re.compile(r"\n<!-- outputs of (\w+) on (\w+) -->\n")
DRAWINGS = model_pictures.DRAWINGS | source_pictures.DRAWINGS
MOST_LINES, COLUMNS = 22, 110


def is_executed(page: Path) -> bool:
    return page.parent.name in ("tutorials", "guides") or page.stem in ("README", "first-fit", "sources")


def stamp_of(page: Path, text: str) -> str | None:
    """Of what the page runs, if it runs anything."""
    code = BLOCK.findall(text) if is_executed(page) else []
    drawn = [DRAWINGS.get(Path(file).stem) for file, _ in PICTURE.findall(text)]
    scripts = sorted({inspect.getsource(sys.modules[draw.__module__]) for draw in drawn if draw})
    return hashlib.sha1(repr([code, scripts]).encode()).hexdigest()[:10] if code or scripts else None


def run_shell(code: str) -> str:
    """What a terminal shows: the notes, and then the results."""
    ours, theirs = pty.openpty()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": str(COLUMNS), "NO_COLOR": "1"}
    with tempfile.TemporaryFile("w+") as notes:
        shell = subprocess.Popen(["bash", "-ec", code], stdout=theirs, stderr=notes, env=environment)
        os.close(theirs)
        printed = b""
        # Linux ends a terminal's text with an error.
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                printed += chunk
        failed = shell.wait()
        notes.seek(0)
        shown = notes.read() + re.sub(r"\x1b\[[\d;]*m|\r", "", printed.decode())
    if failed:
        raise RuntimeError(f"{code}\n{shown}")
    return shown


def run_python(code: str, names: dict) -> str:
    display = "display.width", COLUMNS, "display.max_columns", 20, "display.float_format", "{:.5g}".format
    with contextlib.redirect_stdout(io.StringIO()) as printed, pd.option_context(*display):
        warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
        exec(code, names)
    return printed.getvalue()


def wrapped(line: str) -> str:
    """A long sentence is wrapped, and a table's row or rule is not."""
    if "  " in line:
        return line
    return textwrap.fill(line, COLUMNS, break_long_words=False, break_on_hyphens=False)


def with_output(block: re.Match, names: dict) -> str:
    language, code = block.groups()
    printed = run_shell(code) if language == "sh" else run_python(code, names)
    lines = [line.rstrip() for line in printed.replace(f"{Path.cwd()}/", "").strip("\n").splitlines()]
    if len(lines) > MOST_LINES:
        lines = [*lines[: MOST_LINES - 2], f"... and {len(lines) - MOST_LINES + 2} more lines"]
    output = "\n```output\n" + "\n".join(map(wrapped, lines)) + "\n```\n" if lines else ""
    return f"```{language}\n{code}```\n{output}"


def draw_quietly(name: str, file: str) -> None:
    """Some pictures show a fit that misses its table, and their pages say so."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        DRAWINGS[name](file)


def keep_picture(made: Path, kept: Path) -> None:
    """In a palette, which takes a third of the room."""
    Image.open(made).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(kept, optimize=True)


def renew(page: Path) -> None:
    text, names = STAMP.sub("", page.read_text(encoding="utf-8")), {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if is_executed(page):
            text = BLOCK.sub(lambda block: with_output(block, names), text)
        for file, written in PICTURE.findall(text):
            if not written:
                draw_quietly(Path(file).stem, "drawn.png")
            keep_picture(Path(written or "drawn.png"), page.parent / file)
    page.write_text(f"{text}\n<!-- outputs of {stamp_of(page, text)} on {CODE} -->\n", encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE")
    parser.add_argument("--check", action="store_true", help="only check that the stored outputs are current")
    options, stale = parser.parse_args(), []
    for page in options.pages or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        text = page.read_text(encoding="utf-8")
        stamp, (stored, package) = stamp_of(page, text), next(iter(STAMP.findall(text)), (None, None))
        if not stamp or not (options.pages or stored != stamp or (package != CODE and not options.check)):
            continue
        if options.check:
            stale.append(f"{page}: its code has changed since it was run. Run `make docs`.")
        else:
            print(f"running {page.name}", flush=True)
            renew(page.resolve())
    print(*stale, sep="\n", end="\n" * bool(stale))
    return int(bool(stale))


if __name__ == "__main__":
    sys.exit(main())
