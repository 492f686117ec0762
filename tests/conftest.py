"""With `--records DIR`, each test leaves its outcome and its figures there, for `make evidence`.

A test that has already passed there is not run again, so a stopped run resumes.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest


def pytest_addoption(parser):
    parser.addoption("--records", type=Path, metavar="DIR", help="keep each test's outcome and figures here")


def _file(item):
    return item.config.getoption("records") / f"{hashlib.sha1(item.nodeid.encode()).hexdigest()}.json"


def pytest_collection_modifyitems(config, items):
    if config.getoption("records"):
        config.getoption("records").mkdir(parents=True, exist_ok=True)
        kept = {item: json.loads(_file(item).read_text()) for item in items if _file(item).exists()}
        done = [item for item, record in kept.items() if record["outcome"] == "passed"]
        config.hook.pytest_deselected(items=done)
        items[:] = [item for item in items if item not in done]


@pytest.fixture
def record(request):
    """Call it with a row of figures."""
    return lambda **row: request.node.user_properties.append(("figures", row))


@pytest.fixture(autouse=True)
def _comparisons(request):
    """Record how much of its tolerance each `assert_allclose` used."""
    compare = np.testing.assert_allclose

    def measured(actual, desired, rtol=1e-7, atol=0, **options):
        compare(actual, desired, rtol, atol, **options)
        actual, desired = np.asarray(actual) * 1.0, np.asarray(desired) * 1.0
        with np.errstate(all="ignore"):
            shares = np.nan_to_num((abs(actual - desired) / (atol + rtol * abs(desired))).astype(float))
        found = {"rtol": float(np.max(rtol)), "atol": float(np.max(atol)), "used": shares.max(initial=0.0)}
        request.node.user_properties.append(("comparisons", found))

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("records"):
            patch.setattr(np.testing, "assert_allclose", measured)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if item.config.getoption("records") and (call.when == "call" or not report.passed):
        record = {"test": item.nodeid, "outcome": report.outcome, "slow": "slow" in item.keywords}
        for kind in ("figures", "comparisons"):
            record[kind] = [value for name, value in item.user_properties if name == kind]
        _file(item).write_text(json.dumps(record, default=lambda number: number.item()))
    return report
