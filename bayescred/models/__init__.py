"""The models: each maps parameters to default probabilities."""

import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.models.base import Model
from bayescred.models.black_cox import BlackCox
from bayescred.models.compound import InverseGammaCompound
from bayescred.models.credit_barrier import CreditBarrier
from bayescred.models.creditrisk_plus import CreditRiskPlus
from bayescred.models.diffusion_mv import DiffusionMV
from bayescred.models.free_mv import FreeMV
from bayescred.models.gamma_drift import GammaDrift
from bayescred.models.gaussian_copula import GaussianCopula
from bayescred.models.inverse_gamma import InverseGamma
from bayescred.models.linear_mv import LinearMV
from bayescred.models.merton import Merton
from bayescred.models.regime_switch import RegimeSwitch
from bayescred.models.stochastic_vol import StochasticVol
from bayescred.models.vasicek import Vasicek

_CLASSES = (
    InverseGammaCompound,
    GammaDrift,
    LinearMV,
    FreeMV,
    DiffusionMV,
    InverseGamma,
    BlackCox,
    Merton,
    RegimeSwitch,
    CreditBarrier,
    StochasticVol,
    GaussianCopula,
    Vasicek,
    CreditRiskPlus,
)
MODELS: dict[str, Model] = {model.name: model() for model in _CLASSES}  # type: ignore[abstract]


def get_model(name: str) -> Model:
    """The model called `name`."""
    if name in ("time-change", "moving-barrier"):
        raise InputError(
            f"{name} starts from given or fitted curves, so it has a command of its own. Try: "
            f"bayescred {name} --hazard 0.01,0.02 --correlation 0.3 --horizons 1,5"
        )
    if not isinstance(name, str) or name not in MODELS:
        raise unknown_name("model", name, MODELS)
    return MODELS[name]


def list_models() -> pd.DataFrame:
    """Every model's parameters, their default priors, and the tables that the model accepts."""
    return pd.DataFrame(
        [
            (model.name, p.name, p.describe_default(), p.meaning, " ".join(model.tables))
            for model in MODELS.values()
            for p in model.parameters
        ],
        columns=["model", "parameter", "prior", "meaning", "tables"],
    )
