"""A program written against a release keeps working. The JSON files are never to be written again."""

import io
import json

import pandas as pd
import pytest
import surface

RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(surface.HERE.glob("*.json"))}
CALLS = [(release, call) for release, frozen in RELEASES.items() for call in frozen["results"]]


def takes_the_same_calls(old, new):
    """New arguments must have defaults, and must not move the old ones. A required one may gain a default."""
    new = [[name, kind, None] if [name, kind, None] in old else [name, kind, x] for name, kind, x in new]
    by_place = [argument for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
    added = [argument for argument in new if argument not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return all(argument in new for argument in old) and new[: len(by_place)] == by_place and optional


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_and_keyword_remains(release):
    now = surface.names()
    frozen = RELEASES[release]["names"]
    assert len(frozen) > 80
    assert [k for k, old in frozen.items() if k not in now or not takes_the_same_calls(old, now[k])] == []


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_and_flag_remains(release):
    now, frozen = surface.flags(), RELEASES[release]["flags"]
    assert len(frozen) > 300
    assert [flag for flag, meaning in frozen.items() if now.get(flag) != meaning] == []
    commands = {flag.split()[0] for flag in frozen}
    assert [k for k, v in now.items() if v[-1] and k.split()[0] in commands and k not in frozen] == []


@pytest.mark.parametrize("release, call", CALLS)
def test_results_remain(release, call):
    """Columns and rows may be added after the old ones, and a model may take more kinds of table."""
    printed = RELEASES[release]["results"][call], surface.output(call)
    old, new = (pd.read_csv(io.StringIO("\n".join(lines))) for lines in printed)
    if "tables" in old:
        # A model may gain a parameter.
        new = old[["model", "parameter"]].merge(new, how="left")
        assert all(
            set(x.split()) <= set(y.split())
            for x, y in zip(old.pop("tables"), new.pop("tables"), strict=False)
        )
    pd.testing.assert_frame_equal(new.iloc[: len(old), : old.shape[1]], old, rtol=1e-6, check_dtype=False)
