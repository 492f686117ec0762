"""The manual's links lead somewhere, it names the whole public surface, and its commands parse."""

import re
import shlex

from places import ROOT

import bayescred as bc
from bayescred.cli.parser import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def commands(page):
    lines = re.findall(r"^ *bayescred ([a-z].*)", text(page).replace("\\\n", " "), re.M)
    return [shlex.split(re.split(r" 2?> | \|", line)[0], comments=True) for line in lines]


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"^#+ (.*)", text(page), re.M)
    }


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?[) ]", text(page)):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken


def test_printed_commands_parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    printed = [command for page in PAGES for command in commands(page)]
    assert len(printed) > 40
    for command in printed:
        assert callable(build_parser().parse_args(command).command)


def test_the_reference_names_every_command_and_export():
    reference = text(ROOT / "docs" / "commands.md")
    listed = re.findall(r"^    ([a-z-]+)\b", build_parser().format_help(), re.M)
    assert len(listed) > 10 and [name for name in listed if f"`{name}" not in reference] == []
    assert [name for name in bc.__all__ if not re.search(rf"bc\.{name}\b", reference)] == []
    used = {name for page in PAGES for name in re.findall(r"\bbc\.(\w+)", text(page))}
    assert used <= set(bc.__all__) and all(hasattr(bc, name) for name in bc.__all__)
