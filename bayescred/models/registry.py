"""The models that are known: the built-in ones, a user's own, and those of installed packages."""

import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from bayescred.errors import InputError, caution, unknown_name
from bayescred.models.base import Model
from bayescred.models.checking import check_model, infer_ordering, instance_of, prior_draws, sample_values

ENTRY_POINTS = "bayescred.models"
_BUILT_IN = (
    "compound:InverseGammaCompound",
    "gamma_drift:GammaDrift",
    "linear_mv:LinearMV",
    "free_mv:FreeMV",
    "diffusion_mv:DiffusionMV",
    "inverse_gamma:InverseGamma",
    "black_cox:BlackCox",
    "merton:Merton",
    "regime_switch:RegimeSwitch",
    "credit_barrier:CreditBarrier",
    "stochastic_vol:StochasticVol",
    "gaussian_copula:GaussianCopula",
    "vasicek:Vasicek",
    "creditrisk_plus:CreditRiskPlus",
)
# These start from given or fitted curves, and so are commands.
_COMMANDS = ("time-change", "moving-barrier")
_CLASSES = [resolve_name(f"bayescred.models.{place}") for place in _BUILT_IN]
MODELS: dict[str, Model] = {model.name: model() for model in _CLASSES}


def register_model(model: type[Model], *, replace: bool = False) -> type[Model]:
    """Check a model of your own, and make it known under its name in this process.

    For the command line and for other machines, publish the class under the entry-point group
    "bayescred.models".

    Parameters
    ----------
    model : type
        A subclass of `Model` or `FactorModel`.
    replace : bool
        Whether it may take the place of an earlier one of yours, as when a notebook's cell is run again.

    Returns
    -------
    type
        The same class, so that this can be a decorator.

    Examples
    --------
    >>> @bc.register_model
    ... class Exponential(bc.Model):
    ...     name = "exponential"
    ...     parameters = (bc.Parameter("hazard", "a year", "LogNormal(-4, 2)", bc.POSITIVE),)
    ...
    ...     def default_curve(self, p, times, xp):
    ...         return -xp.expm1(-p["hazard"] * times)
    >>> bc.from_parameters("exponential", {"hazard": 0.02}).predict(1)["median"].round(2).item()
    1.98
    """
    made = instance_of(model)
    holder = type(MODELS.get(made.name))
    if holder is model:
        return model
    if holder in _CLASSES or made.name in _COMMANDS:
        raise InputError(
            f"The name {made.name!r} is taken by a built-in model. Give {model.__name__} another."
        )
    if made.name in MODELS and not replace:
        raise InputError(
            f"The name {made.name!r} is taken by {holder.__name__}, from {holder.__module__}. Choose "
            "another, or give register_model replace=True."
        )
    check_model(made)
    if not made.ordering:
        made.ordering = infer_ordering(made)
    MODELS[made.name] = made
    return model


@cache
def _load_installed() -> None:
    """Register what installed packages publish. One that fails does not stop the others."""
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            register_model(entry.load())
        except Exception as error:
            caution(f"The installed model {entry.name} ({entry.value}) is left out: {error}")


def all_models() -> dict[str, Model]:
    _load_installed()
    return MODELS


def names_of(models: Iterable[Model]) -> str:
    return ", ".join(model.name for model in models)


def get_model(name: str) -> Model:
    """The model called `name`."""
    if name in _COMMANDS:
        raise InputError(
            f"{name} starts from given or fitted curves, so it has a command of its own. Try: "
            f"bayescred {name} --hazard 0.01,0.02 --correlation 0.3 --horizons 1,5"
        )
    if isinstance(name, type | Model):
        raise InputError("Give a model by its name, after passing its class to bc.register_model.")
    if not isinstance(name, str) or (name not in MODELS and name not in all_models()):
        raise unknown_name("model", name, MODELS)
    return MODELS[name]


def is_built_in(model: Model) -> bool:
    return type(model.uncorrected) in _CLASSES


def provenance(model: Model) -> dict[str, Any]:
    """Of a user's model: where it is defined, and a few of its values, by which a change would show."""
    if is_built_in(model):
        return {}
    module = type(model).__module__
    if module in ("__main__", "__mp_main__"):
        module = Path(getattr(sys.modules[module], "__file__", "a notebook")).stem
    p = prior_draws(model, {}, {}, 3)
    return {
        "module": module,
        "priors": [parameter.describe_default() for parameter in model.parameters],
        "parameters": {name: values.tolist() for name, values in p.items()},
        "values": sample_values(model, p).tolist(),
    }


def check_provenance(name: str, saved: Mapping[str, Any], place: str) -> None:
    """Refuse work whose model is not registered here, or is no longer the same."""
    if name not in all_models():
        raise InputError(
            f"{place} needs the model {name!r}, which is not registered here. It was defined in "
            f"{saved['module']!r}: import that first, so that it calls bc.register_model; or, for the "
            f"command line and other machines, install it under the entry point {ENTRY_POINTS}."
        )
    model, p = MODELS[name], {key: np.array(values) for key, values in saved["parameters"].items()}
    same_names = set(p) == {parameter.name for parameter in model.parameters}
    values = sample_values(model, p) if same_names else np.empty(0)
    if values.size != len(saved["values"]) or not np.allclose(values, saved["values"], 1e-6, 1e-12):
        raise InputError(
            f"{place} was made with another {name!r} than the one registered here: its parameters or its "
            f"curve have changed. Register the earlier version from {saved['module']!r}, or fit again."
        )
