"""Bayesian calibration of structural credit models."""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayescred.common.caches import find_writable_caches
from bayescred.errors import ConvergenceWarning, InputError, ResultWarning
from bayescred.version import __version__

if TYPE_CHECKING:
    from bayescred import distributions, plots, simulation
    from bayescred.analysis.barriers import moving_barrier
    from bayescred.analysis.base_correlation import base_correlation_prices
    from bayescred.analysis.baskets import basket
    from bayescred.analysis.correlations import implied_correlations
    from bayescred.analysis.dependence import dependence
    from bayescred.analysis.pools import pool_loss
    from bayescred.analysis.portfolio_risk import portfolio_risk
    from bayescred.analysis.time_change import time_change
    from bayescred.analysis.tranche_risk import risk
    from bayescred.analysis.upfronts import upfronts
    from bayescred.api.calibration import build, fit, fit_spec
    from bayescred.api.provision import ecl
    from bayescred.api.result import Fit, from_parameters, load
    from bayescred.api.studies import backtest, compare
    from bayescred.batching.run import batch
    from bayescred.common.checks import POSITIVE, REAL
    from bayescred.common.export import write_table
    from bayescred.demonstration import demo, make_report
    from bayescred.kinds.common.factor_path import cycle_factor
    from bayescred.kinds.common.yearly_kind import point_in_time
    from bayescred.kinds.constituents import read_constituents
    from bayescred.kinds.migration.matrices import migration_matrix
    from bayescred.kinds.registry import list_models, read
    from bayescred.models.base import Model
    from bayescred.models.checking import check_model
    from bayescred.models.credit_barrier import local_volatility
    from bayescred.models.factor import FactorModel
    from bayescred.models.merton import merton_values
    from bayescred.models.priors import Parameter
    from bayescred.models.regime_switch.pairs import regime_dependence
    from bayescred.models.registry import register_model
    from bayescred.models.stochastic_vol.results import vol_dependence, vol_terms
    from bayescred.plots.loss_plots import loss_plot
    from bayescred.tables.table import Table
    from bayescred.validation.loo import with_log_likelihood
    from bayescred.validation.pd_tests.run import pd_tests
    from bayescred.validation.prior_checks import prior_curves, prior_sensitivity

# The imports above are read as text and made on first use, so that `--help` waits for no numerical library.
_TREE = ast.parse(Path(__file__).read_text(encoding="utf-8"))
_IMPORTS = [
    x for x in ast.walk(_TREE) if isinstance(x, ast.ImportFrom) and str(x.module).startswith(__name__)
]
_HOMES = {alias.name: str(line.module) for line in _IMPORTS for alias in line.names}
del _HOMES["find_writable_caches"]
__all__ = sorted(_HOMES)

find_writable_caches()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescred' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
