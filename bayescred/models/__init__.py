"""The models: each maps parameters to default probabilities."""

from importlib.util import find_spec
from pkgutil import resolve_name

import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.models.base import Model

_CLASSES = {
    "inverse-gamma-compound": "compound:InverseGammaCompound",
    "gamma-drift": "gamma_drift:GammaDrift",
    "linear-mv": "linear_mv:LinearMV",
    "free-mv": "free_mv:FreeMV",
    "diffusion-mv": "diffusion_mv:DiffusionMV",
    "inverse-gamma": "inverse_gamma:InverseGamma",
    "black-cox": "black_cox:BlackCox",
    "merton": "merton:Merton",
    "regime-switch": "regime_switch:RegimeSwitch",
    "credit-barrier": "credit_barrier:CreditBarrier",
    "stochastic-vol": "stochastic_vol:StochasticVol",
    "gaussian-copula": "gaussian_copula:GaussianCopula",
    "vasicek": "vasicek:Vasicek",
    "creditrisk-plus": "creditrisk_plus:CreditRiskPlus",
}
MODELS: dict[str, Model] = {
    name: resolve_name(f"{__name__}.{place}")()
    for name, place in _CLASSES.items()
    if find_spec(f"{__name__}.{place.partition(':')[0]}")
}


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
