"""Open pages in headless Chromium, and report what a reader would mind.

    python docs/tools/browse.py build/site bayescred-demo [--shots DIR]

A fault is a request that leaves the disk, an error in the console, a page wider than a 400-pixel screen, or
a folded part that stays folded in print. --shots keeps a narrow and a wide picture, and an A4 PDF, of each
page. It needs `pip install playwright`, and `chromium` on the PATH.
"""

import argparse
import shutil
import sys
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
STILL_FOLDED = "[...document.querySelectorAll('details > :not(summary)')].some(x => !x.checkVisibility())"


def faults_of(browser: Browser, file: Path, shots: Path | None) -> list[str]:
    page, faults = browser.new_page(viewport={"width": 400, "height": 800}), []
    page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(f"requests {x.url}"))
    page.on("console", lambda x: x.type != "error" or faults.append(x.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(file.resolve().as_uri())
    if page.evaluate("document.documentElement.scrollWidth") > 400:
        faults.append("is wider than 400 pixels")
    if shots:
        stem = shots / f"{file.parent.name}-{file.stem}"
        page.screenshot(path=f"{stem}-narrow.png", full_page=True)
        page.set_viewport_size({"width": 1280, "height": 800})
        page.screenshot(path=f"{stem}-wide.png", full_page=True)
        page.pdf(path=f"{stem}.pdf", format="A4")
    page.emulate_media(media="print")
    if page.evaluate(STILL_FOLDED):
        faults.append("stays folded in print")
    page.close()
    return [f"{file}: {fault}" for fault in faults]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="+", type=Path, metavar="FOLDER_OR_PAGE")
    parser.add_argument("--shots", type=Path, metavar="DIR")
    options = parser.parse_args()
    files = [file for x in options.places for file in ([x] if x.is_file() else sorted(x.rglob("*.html")))]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        faults = [fault for file in files for fault in faults_of(browser, file, options.shots)]
    print(*faults, f"{len(files)} pages, {len(faults)} faults", sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
