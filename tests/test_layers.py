"""Imports point down the layers, and light commands stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import bayescred

PACKAGE = Path(bayescred.__file__).parent
# From the top. Names on one line may import each other.
LAYERS = [
    "__main__ cli",
    "demonstration batching simulation",
    "report",
    "analysis validation",
    "inference distributions",
    "likelihoods portfolio",
    "models",
    "ops pricing tables",
    "kernels",
    "bundled errors export version",
]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
# Methods that are the front door to what is built on their class.
UPWARD = {
    ("inference/fit.py", "report"),
    ("inference/fit.py", "analysis"),
    ("validation/backtest.py", "report"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        place = path.relative_to(PACKAGE)
        for name in imports(path):
            top, layer, *_ = [*name.split("."), "cli"]
            allowed = top != "bayescred" or (place.as_posix(), layer) in UPWARD
            if not allowed and DEPTH[layer] < DEPTH[place.parts[0].removesuffix(".py")]:
                wrong.append(f"{place} imports {name}")
    assert not wrong


def test_kernels_import_each_other_in_the_form_that_their_cache_keys_follow():
    for path in (PACKAGE / "kernels").glob("*.py"):
        for name in imports(path):
            if name.startswith("bayescred"):
                assert name.rpartition(".")[0] in path.read_text(encoding="utf-8") and name.count(".") == 3, (
                    path
                )


def test_predicting_from_a_saved_fit_does_not_import_pymc():
    folder = Path(__file__).parent / "saved" / "format-1"
    code = (
        f"import sys, bayescred; bayescred.load({str(folder)!r}).predict(5); "
        "print(sorted({'pymc', 'pytensor', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"
