"""Bayesian calibration of structural credit models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayescred.errors import ConvergenceWarning, InputError, ResultWarning
from bayescred.version import __version__

if TYPE_CHECKING:
    from bayescred import distributions, simulation
    from bayescred.analysis.barriers import moving_barrier
    from bayescred.analysis.baskets import basket
    from bayescred.analysis.correlations import implied_correlations
    from bayescred.analysis.dependence import dependence
    from bayescred.analysis.firm_values import merton_values
    from bayescred.analysis.history import point_in_time
    from bayescred.analysis.migration import local_volatility, migration_matrix
    from bayescred.analysis.pools import pool_loss
    from bayescred.analysis.portfolio_risk import portfolio_risk
    from bayescred.analysis.regime_pairs import regime_dependence
    from bayescred.analysis.time_change import time_change
    from bayescred.analysis.volatility import vol_dependence, vol_terms
    from bayescred.batching import batch
    from bayescred.demonstration import demo
    from bayescred.demonstration import report as make_report
    from bayescred.export import write_table
    from bayescred.inference.fit import Fit, from_parameters, load
    from bayescred.inference.fitting import fit
    from bayescred.inference.problem import build
    from bayescred.inference.spec import fit_spec
    from bayescred.models import list_models
    from bayescred.report.portfolio_plots import loss_plot
    from bayescred.tables import Table, read
    from bayescred.validation.backtest import backtest
    from bayescred.validation.comparison import compare
    from bayescred.validation.loo import with_log_likelihood
    from bayescred.validation.prior_checks import prior_curves, prior_sensitivity

# Imported on first use, so that `bayescred --help` does not wait for the numerical libraries.
_LAZY = {
    "Fit": "inference.fit:Fit",
    "Table": "tables:Table",
    "backtest": "validation.backtest:backtest",
    "basket": "analysis.baskets:basket",
    "batch": "batching:batch",
    "build": "inference.problem:build",
    "compare": "validation.comparison:compare",
    "demo": "demonstration:demo",
    "dependence": "analysis.dependence:dependence",
    "fit": "inference.fitting:fit",
    "fit_spec": "inference.spec:fit_spec",
    "from_parameters": "inference.fit:from_parameters",
    "implied_correlations": "analysis.correlations:implied_correlations",
    "list_models": "models:list_models",
    "load": "inference.fit:load",
    "local_volatility": "analysis.migration:local_volatility",
    "loss_plot": "report.portfolio_plots:loss_plot",
    "make_report": "demonstration:report",
    "merton_values": "analysis.firm_values:merton_values",
    "migration_matrix": "analysis.migration:migration_matrix",
    "moving_barrier": "analysis.barriers:moving_barrier",
    "point_in_time": "analysis.history:point_in_time",
    "pool_loss": "analysis.pools:pool_loss",
    "portfolio_risk": "analysis.portfolio_risk:portfolio_risk",
    "prior_curves": "validation.prior_checks:prior_curves",
    "prior_sensitivity": "validation.prior_checks:prior_sensitivity",
    "read": "tables:read",
    "regime_dependence": "analysis.regime_pairs:regime_dependence",
    "time_change": "analysis.time_change:time_change",
    "vol_dependence": "analysis.volatility:vol_dependence",
    "vol_terms": "analysis.volatility:vol_terms",
    "with_log_likelihood": "validation.loo:with_log_likelihood",
    "write_table": "export:write_table",
}
_MODULES = ("distributions", "simulation")

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "ResultWarning",
    "Table",
    "__version__",
    "backtest",
    "basket",
    "batch",
    "build",
    "compare",
    "demo",
    "dependence",
    "distributions",
    "fit",
    "fit_spec",
    "from_parameters",
    "implied_correlations",
    "list_models",
    "load",
    "local_volatility",
    "loss_plot",
    "make_report",
    "merton_values",
    "migration_matrix",
    "moving_barrier",
    "point_in_time",
    "pool_loss",
    "portfolio_risk",
    "prior_curves",
    "prior_sensitivity",
    "read",
    "regime_dependence",
    "simulation",
    "time_change",
    "vol_dependence",
    "vol_terms",
    "with_log_likelihood",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"bayescred.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'bayescred' has no attribute {name!r}")
    module, attribute = _LAZY[name].split(":")
    return getattr(import_module(f"bayescred.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
