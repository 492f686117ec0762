"""Tables from text, as the reader's tests need them."""

import tempfile
from pathlib import Path

import pytest

import bayescred as bc


def read_text(text, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t.csv")).write_text(text, encoding="utf-8")
        return bc.read(path, **options)


def rows_of(text, **options):
    return read_text(text, **options).frame.round(6).to_numpy().tolist()


def refusal_of(text, **options):
    with pytest.raises(bc.InputError, match="^t.csv") as caught:
        read_text(text, **options)
    return str(caught.value)
