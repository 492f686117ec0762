"""Whatever has happened to the cache of compiled kernels, results are the same."""

import os
import subprocess
import sys

PROGRAM = """
from bayescred.kernels.numerics.special import digamma
print(repr(digamma(2.5)), repr(digamma(3)), sum(digamma.stats.cache_hits.values()))
"""


def started(folder):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=settings, stdout=subprocess.PIPE, text=True)


def printed(process):
    *values, hits = process.communicate()[0].split()
    return values, int(hits)


def test_a_cache_that_is_raced_for_damaged_or_mixed_up_changes_nothing(tmp_path):
    (values, _), (others, _) = [printed(process) for process in [started(tmp_path), started(tmp_path)]]
    assert values == others and printed(started(tmp_path)) == (values, 2)
    one, other = (path for path in tmp_path.rglob("*") if path.is_file())
    whole = one.read_bytes()
    flipped = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]
    for contents in [(flipped, b""), (whole[:-9], whole)]:
        for path, content in zip((one, other), contents, strict=True):
            path.write_bytes(content)
        assert printed(started(tmp_path)) == (values, 0)
    assert printed(started(tmp_path)) == (values, 2)
