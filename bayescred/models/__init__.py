"""The models: each maps parameters to default probabilities."""

import pandas as pd

from bayescred.errors import unknown_name
from bayescred.models.base import Model
from bayescred.models.black_cox import BlackCox
from bayescred.models.compound import InverseGammaCompound
from bayescred.models.gamma_drift import GammaDrift
from bayescred.models.inverse_gamma import InverseGamma
from bayescred.models.linear_mv import LinearMV

MODELS: dict[str, Model] = {
    model.name: model
    for model in (InverseGammaCompound(), GammaDrift(), LinearMV(), InverseGamma(), BlackCox())
}


def get_model(name: str) -> Model:
    """The model called `name`."""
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
