"""Imports point down the layers and close no cycle; shared code names no model and no kind of table."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest
from places import SAVED

import bayescred
from bayescred.kinds import registry as kinds
from bayescred.models import registry as models

PACKAGE = Path(bayescred.__file__).parent
# From the top. Names on one line may import each other. "" is the package's own file.
LAYERS = [
    ["__main__", "cli"],
    [""],
    ["batching", "demonstration"],
    ["api"],
    ["report"],
    ["plots"],
    ["analysis", "validation", "simulation", "distributions"],
    ["storage"],
    ["sampling"],
    ["posterior"],
    ["kinds"],
    ["models"],
    ["pricing", "portfolio", "tables", "ops"],
    ["kernels"],
    ["common"],
    ["errors", "version"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix("__init__").rstrip("."): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}
# Each built-in model's and kind's name, and the module or package that it owns.
HOMES = {
    thing.name: thing.__module__.removeprefix("bayescred.") for thing in (*models._CLASSES, *kinds._CLASSES)
}
# These are not shared code, but lists of what models and kinds offer under public names.
CATALOGUES = {"", "models.registry", "kinds.registry", "distributions", "demonstration", "cli.one_model"}
# These results are defined by a model, or for a kind of contract, and so may name it.
DEFINED_BY = {
    "analysis.prices": {"cds-quotes", "tranche-quotes", "bond-spreads"},
    **dict.fromkeys(
        ("analysis.matched_prices", "analysis.pool_choice", "analysis.tranche_risk"), {"tranche-quotes"}
    ),
    "kinds.constituents": {"cds-quotes"},
    **dict.fromkeys(
        ("analysis.correlations", "analysis.copula_legs", "analysis.base_correlation"),
        {"tranche-quotes", "gaussian-copula"},
    ),
    "analysis.baskets": {"gaussian-copula"},
    "cli.dependence": {"gaussian-copula"},
    "analysis.pools": {"vasicek"},
}


def imports(module):
    """The package's modules that this one imports, at its top, in a function or for type checkers."""
    for node in ast.walk(TREES[module]):
        assert not getattr(node, "level", 0), f"{module} has a relative import"
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, _, name in (f"{prefix}{alias.name}".partition(".") for alias in node.names):
                if top == "bayescred":
                    yield name if name in TREES else name.rpartition(".")[0]


def within(module, home):
    return f"{module}.".startswith(f"{home}.")


def names_in(module):
    """The models and kinds that a module imports, or spells in any text but a docstring."""
    nodes = list(ast.walk(TREES[module]))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [
        x.value for x in nodes if isinstance(x, ast.Constant) and type(x.value) is str and x not in docstrings
    ]
    for name, home in HOMES.items():
        # A name of one word is an English word too, and so counts only where it stands alone.
        spelt = any(name in text if "-" in name else name == text for text in texts)
        if spelt or any(within(other, home) for other in imports(module)):
            yield name


def test_imports_point_down():
    def depth(module):
        return DEPTH[module.partition(".")[0]]

    assert [
        (module, other) for module in TREES for other in imports(module) if depth(other) < depth(module)
    ] == []


def test_no_import_closes_a_cycle():
    graph = {module: set(imports(module)) for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES) > 100


def test_shared_code_names_no_model_and_no_kind():
    owned = {module for module in TREES if any(within(module, home) for home in HOMES.values())}
    named = {module: set(names_in(module)) for module in set(TREES) - owned - CATALOGUES}
    assert {module: names for module, names in named.items() if names} == DEFINED_BY
    assert set(names_in("models.registry")) == set() and "black-cox" in names_in("distributions")


def test_no_model_names_a_kind():
    named = {name for module in TREES if within(module, "models") for name in names_in(module)}
    assert named & set(kinds.KINDS) == set()


def test_kernels_import_each_other_in_the_form_that_their_cache_keys_follow():
    for module in (name for name in TREES if within(name, "kernels")):
        for other in imports(module):
            assert f"from bayescred.{other} import" in ast.unparse(TREES[module]), module


@pytest.mark.parametrize(
    "code, heavy",
    [
        (f"bayescred.load({str(SAVED / 'format-1')!r}).predict(5)", {"pymc", "pytensor", "matplotlib"}),
        ("import bayescred.cli; bayescred.cli.main(['--help'])", {"numpy", "pandas"}),
    ],
    ids=["predict", "help"],
)
def test_light_commands_stay_light(code, heavy):
    code = f"import sys, bayescred; {code}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "bayescred.errors" in loaded and not heavy & set(loaded)
