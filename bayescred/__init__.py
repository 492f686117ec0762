"""Bayesian calibration of structural credit models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayescred.errors import ConvergenceWarning, InputError, ResultWarning
from bayescred.version import __version__

if TYPE_CHECKING:
    from bayescred.demonstration import demo
    from bayescred.demonstration import report as make_report
    from bayescred.inference.fit import Fit, from_parameters, load
    from bayescred.inference.fitting import fit
    from bayescred.inference.problem import build
    from bayescred.inference.spec import fit_spec
    from bayescred.models import list_models
    from bayescred.tables import Table, read

# Imported on first use, so that `bayescred --help` does not wait for the numerical libraries.
_LAZY = {
    "Fit": "inference.fit:Fit",
    "Table": "tables:Table",
    "backtest": "inference.backtest:backtest",
    "basket": "inference.baskets:basket",
    "batch": "batching:batch",
    "compare": "inference.comparison:compare",
    "dependence": "inference.dependence:dependence",
    "implied_correlations": "inference.correlations:implied_correlations",
    "migration_matrix": "inference.migration:migration_matrix",
    "moving_barrier": "inference.barriers:moving_barrier",
    "portfolio_risk": "inference.portfolio_risk:portfolio_risk",
    "build": "inference.problem:build",
    "demo": "demonstration:demo",
    "fit": "inference.fitting:fit",
    "fit_spec": "inference.spec:fit_spec",
    "from_parameters": "inference.fit:from_parameters",
    "list_models": "models:list_models",
    "load": "inference.fit:load",
    "make_report": "demonstration:report",
    "read": "tables:read",
    "write_table": "export:write_table",
}

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "ResultWarning",
    "Table",
    "__version__",
    "build",
    "demo",
    "fit",
    "fit_spec",
    "from_parameters",
    "list_models",
    "load",
    "make_report",
    "read",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bayescred' has no attribute {name!r}")
    module, attribute = _LAZY[name].split(":")
    return getattr(import_module(f"bayescred.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
