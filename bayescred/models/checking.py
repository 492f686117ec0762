"""Whether a model is a law of default times, all over its priors."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.common.checks import LONGEST_HORIZON
from bayescred.common.draws import Values, thinned
from bayescred.errors import InputError
from bayescred.models.base import Model
from bayescred.models.corrected import HAZARDS, KNOTS
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter, Priors

_DRAWS, _FACTOR_DRAWS = 200, 40
_TIMES, _FEW_TIMES = np.geomspace(1 / 365, LONGEST_HORIZON, 150), np.array([1.0, 5.0, 20.0])
_ROUNDING, _QUADRATURE_ERROR = 1e-9, 0.02
# These name the axes of the draws, or what is kept beside them.
_RESERVED = ("chain", "draw", "rating", "name", "knot", KNOTS, HAZARDS)


def instance_of(model: type[Model] | Model) -> Model:
    """A model whose name and parameters are well formed."""
    made = model() if isinstance(model, type) and issubclass(model, Model) else model
    if not isinstance(made, Model):
        raise InputError(f"{model!r} is not a model. Give a subclass of bc.Model or bc.FactorModel.")
    title, name = type(made).__name__, getattr(made, "name", None)
    parameters = getattr(made, "parameters", None)
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise InputError(
            f'{title} needs a name of letters, digits and hyphens, such as name = "log-logistic".'
        )
    if not isinstance(parameters, tuple | list) or {type(p) for p in parameters} != {Parameter}:
        raise InputError(f"{title} needs parameters: a tuple of bc.Parameter, with a comma even after one.")
    names = [p.name for p in parameters]
    for own in names:
        if names.count(own) > 1 or own in _RESERVED or not str(own).isidentifier():
            raise InputError(
                f"{name}: the parameter name {own!r} is repeated, reserved or not a word. Rename it."
            )
    return made


def prior_draws(model: Model, priors: Mapping[str, str], fixed: Mapping[str, float], count: int) -> Values:
    try:
        chosen = Priors(model.parameters, priors, fixed)
    except InputError as error:
        raise InputError(f"{model.name}: {error}") from None
    # With every parameter fixed, there would be nothing to give the draws their shape.
    drawn = chosen.draw((count,), np.random.default_rng(0), {}) or {"": np.ones(count)}
    return chosen.complete(drawn, np)


def sample_values(model: Model, p: Values) -> np.ndarray:
    """For these draws, the curve at a few times; and under a factor, joint defaults too."""
    joint: Any = model.joint_defaults([p], _FEW_TIMES)[1] if isinstance(model, FactorModel) else []
    return np.append(model.own_curve(p, _FEW_TIMES), joint)


def check_model(
    model: type[Model] | Model,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> None:
    """Check that a model's curve is a distribution function, on 200 draws from its priors.

    A factor model's curve given the factor is checked too, and must have the other as its mean.

    Parameters
    ----------
    model : type or Model
        A subclass of `Model`, or an instance.
    priors : dict, optional
        Priors as text by parameter, such as `{"volatility": "LogNormal(-1, 0.3)"}`.
    fixed : dict, optional
        Numbers by parameter, at which to hold them.

    Returns
    -------
    None
        Otherwise an `InputError` names the fault, the time and the parameters.

    Examples
    --------
    >>> class Exponential(bc.Model):
    ...     name = "exponential"
    ...     parameters = (bc.Parameter("hazard", "a year", "LogNormal(-4, 2)", bc.POSITIVE),)
    ...
    ...     def default_curve(self, p, times, xp):
    ...         return -xp.expm1(-p["hazard"] * times)
    >>> bc.check_model(Exponential)
    """
    made = instance_of(model)
    p = prior_draws(made, priors or {}, fixed or {}, _DRAWS)
    try:
        with np.errstate(all="ignore"):
            _check_curves(made, p)
            if isinstance(made, FactorModel):
                _check_factor(made, thinned(p, _FACTOR_DRAWS))
    except InputError:
        raise
    except Exception as error:
        raise _formula_error(made, error) from error


def _formula_error(model: Model, error: Exception) -> InputError:
    return InputError(
        f"{model.name}: its curve cannot be worked out ({type(error).__name__}: {error}). Write it with "
        "arithmetic and xp's functions, such as xp.exp and xp.where, so that it holds for arrays and tensors."
    )


def _refuse(model: Model, p: Values, wrong: np.ndarray, times: np.ndarray, cause: str, remedy: str) -> None:
    """`wrong` is by draw and time."""
    for draw, time in np.argwhere(wrong)[:1]:
        values = ", ".join(f"{name}={x[draw]:.4g}" for name, x in p.items() if x.ndim == 1)
        raise InputError(
            f"{model.name}: {cause} at {times[time]:.3g} years, with {values} (and in all for "
            f"{wrong.any(axis=1).mean():.0%} of the draws from its priors). {remedy}."
        )


def _check_law(model: Model, p: Values, curves: np.ndarray, times: np.ndarray, what: str) -> None:
    """`curves` are by draw, time and state."""
    falls = np.diff(curves, axis=1, prepend=-np.inf) < -_ROUNDING
    faults = {
        "is not a number": np.isnan(curves),
        "leaves [0, 1]": (curves < -_ROUNDING) | (curves > 1 + _ROUNDING),
        "falls": falls & model.cumulative,
    }
    remedy = "It must be the chance of default by each time, as a fraction: correct it, or narrow the priors"
    for fault, where in faults.items():
        _refuse(model, p, where.any(axis=-1), times, f"{what} {fault}", remedy)


def _check_curves(model: Model, p: Values) -> None:
    curves = model.own_curve(p, _TIMES)
    _check_law(model, p, curves[..., None], _TIMES, "its curve")
    differs = ~np.isclose(model.own_curve(p, _TIMES[::7]), curves[:, ::7], 1e-4, _ROUNDING)
    remedy = "Work out each time on its own, with no sum or difference along `times`"
    _refuse(model, p, differs, _TIMES[::7], "its curve depends on the other times asked for", remedy)


def _check_factor(model: FactorModel, p: Values) -> None:
    times = _TIMES[::5]
    rows = model.conditional(times).values(model.theta(p, np)).reshape(_FACTOR_DRAWS, times.size + 1, -1)
    _check_law(model, p, rows[:, :-1], times, "its curve given the factor")
    means = model.joint_defaults([p], _FEW_TIMES)[0][:, 0]
    differs = ~np.isclose(model.default_probability(p, _FEW_TIMES), means, _QUADRATURE_ERROR, 1e-7)
    remedy = "Make default_curve that mean, or leave it out; and keep conditional_curve smooth in the factor"
    if differs.any(axis=1).mean() > 0.1:
        _refuse(
            model, p, differs, _FEW_TIMES, "its curve is not the mean of its curve given the factor", remedy
        )


def infer_ordering(model: Model) -> dict[str, int]:
    """The first free parameter that moves the whole curve one way, all over the priors, if there is one."""
    p, times = prior_draws(model, {}, {}, _DRAWS), _TIMES[::5]
    for parameter in model.parameters:
        if isinstance(parameter.default, str) and not (parameter.coordinate or parameter.size):
            low, high = np.sort([p[parameter.name], p[parameter.name][::-1]], axis=0)
            with np.errstate(all="ignore"):
                before, then = (model.own_curve({**p, parameter.name: x}, times) for x in (low, high))
            for sign in (1, -1):
                fall = sign * (before - then)
                if fall.min() > -1e-6 and fall.max() > 0.01:
                    return {parameter.name: sign}
    return {}


def check_differentiable(model: Model, priors: Mapping[str, str], fixed: Mapping[str, float]) -> None:
    """`check_model` under a fit's own priors; and whether PyTensor can follow the curves."""
    import pytensor.tensor as pt

    known = {x.name for p in model.parameters for x in (p, p.coordinate) if x}
    check_model(
        model, {k: v for k, v in priors.items() if k in known}, {k: v for k, v in fixed.items() if k in known}
    )
    p = {parameter.name: pt.dscalar() for parameter in model.parameters}
    try:
        pt.grad(model.own_curve(p, pt.dvector(), pt).sum(), list(p.values()), disconnected_inputs="ignore")
    except Exception as error:
        raise _formula_error(model, error) from error
