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


def test_a_kernel_does_not_round_by_what_was_compiled_before_it(tmp_path):
    program = """
import numba, numpy as np
from bayescred.kernels.numerics.transport import transport

numba.njit(lambda x, n: x**n, error_model="numpy")(2.0, 3)
transport(np.ones(1), np.zeros((1, 3, 1)), np.zeros((0, 5)), np.zeros((1, 3)))
print(transport.inspect_llvm(transport.signatures[0]).count("fmul double"))
"""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", program], env=settings).strip() == b"0"
