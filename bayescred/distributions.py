"""The default-time laws as PyMC distributions, for models of your own.

Parameters go by their public names, or by their coordinates', and broadcast against each other:

>>> with pm.Model():  # doctest: +SKIP
...     distance = pm.math.exp(pm.Normal("level") + pm.Normal("slope") * score)
...     law = BlackCox.dist(distance_to_default=distance, trend=0.2, volatility=0.2)
...     pm.Censored("time", law, lower=None, upper=last_seen, observed=time_years)
"""

import inspect
import math
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import DistributionMeta
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor.random.op import RandomVariable

from bayescred.common.draws import Values, each_draw
from bayescred.errors import InputError, unknown_name
from bayescred.kernels.passage.density import STENCIL, at_own_time, log_law
from bayescred.kernels.passage.tails import black_cox_logs, gamma_drift_logs, inverse_gamma_logs
from bayescred.models.base import Model
from bayescred.models.factor import FactorModel
from bayescred.models.registry import MODELS
from bayescred.ops.bound_kernel import BoundKernel

_FOR_EVER = 1e12


class _DefaultTimeRV(RandomVariable):
    """Its inputs are the parameters of the model that it is named after."""

    name: str
    dtype = "floatX"
    # Whether some firms never default, and whether the model's simulator takes a value for each firm.
    defective, vectorised = True, True
    # The kernel of `logs`, alone in a tuple, if the law has one. Otherwise they come from its curve.
    exact_logs: tuple[Any, ...] = ()

    @property
    def model(self) -> Model:
        return MODELS[self.name]

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *values, size = arguments
        shape = np.broadcast_shapes(*map(np.shape, values)) if size is None else tuple(size)
        model, count = self.model, math.prod(shape)
        if not count:
            return np.empty(shape)
        if all(np.size(value) == 1 for value in values):
            one = model.named(np.asarray(v).item() for v in values)
            return model.simulate(one, count, rng).reshape(shape)
        p = model.named(np.broadcast_to(value, shape).ravel() for value in values)
        if not self.vectorised:
            return np.array([model.simulate(firm, 1, rng) for firm in each_draw(p)]).reshape(shape)
        if isinstance(model, FactorModel):  # each firm is a pool of its own
            p = {name: value[:, None] for name, value in p.items()}
        return model.simulate(p, count, rng).reshape(shape)

    def logs(self, time: Any, p: Values) -> tuple[Any, Any, Any]:
        """ln F, ln F′ and ln(1 - F), at times made positive and finite."""
        time = pt.switch(time > 0, pt.minimum(time, _FOR_EVER), 1.0)
        theta = pt.stack(pt.broadcast_arrays(*self.model.theta(p, pt), time), axis=-1)
        like, rows = theta[..., 0], theta if theta.ndim == 2 else theta.reshape((-1, theta.shape[-1]))
        # A kernel needs a row to show the shape of its results, and the data may be empty.
        if may_be_empty := not all(like.type.shape):
            rows = pt.concatenate([rows, pt.full((1, rows.shape[1]), 0.5, dtype="float64")])
        if self.exact_logs:
            found = BoundKernel(self.exact_logs[0], ()).graph(rows)
        else:
            curve = self.model.curve(STENCIL)
            found = BoundKernel(at_own_time(curve.kernel), curve.constants).then(log_law).graph(rows)
        found = found[:-1] if may_be_empty else found

        def column(i: int) -> Any:
            return pt.specify_shape(found[:, i].reshape(like.shape, ndim=like.ndim), like.type.shape)

        # Below zero, so that the survival of a loan that is all but sure to default stays finite.
        log_cdf = pt.minimum(column(0), -1e-300 if self.exact_logs else -1e-16)
        return log_cdf, column(1), column(2) if self.exact_logs else pt.log1mexp(log_cdf)

    def checked(self, result: Any, p: Values) -> Any:
        for parameter in self.model.parameters:
            value, (lower, upper) = p[parameter.name], parameter.support
            above = value >= 0 if parameter.may_be_zero else value > lower
            message = f"{lower:g} < {parameter.name} < {upper:g}"
            result = check_parameters(result, above & (value < upper), msg=message)
        return result


def _public(model: Model, given: dict[str, Any]) -> list[Any]:
    """The public parameters as tensors, taken out of `given` under their own names or their coordinates'."""
    values: dict[str, Any] = {}
    for p in model.parameters:
        names = [p.name, p.coordinate.name] if p.coordinate else [p.name]
        found = [name for name in names if name in given]
        if len(found) > 1 or (not found and isinstance(p.default, str)):
            raise InputError(f"{model.name} needs exactly one value for {' or '.join(names)}, given by name.")
        value = pt.as_tensor_variable(given.pop(found[0]) if found else p.default).astype("float64")
        if p.coordinate and p.coordinate.name in found:
            value = p.coordinate.parameter(value, values, pt)
        values[p.name] = value
    return list(values.values())


class _DefaultTime(PositiveContinuous):
    rv_op: ClassVar[Any]

    @classmethod
    def dist(cls, *, shape: Any = None, size: Any = None, **parameters: Any) -> Any:
        model = cls.rv_op.model
        known = [
            name for p in model.parameters for name in (p.name, p.coordinate and p.coordinate.name) if name
        ]
        for name in parameters.keys() - {*known, "rng"}:
            raise unknown_name(f"parameter of {model.name},", name, known)
        return super().dist(_public(model, parameters), shape=shape, size=size, **parameters)


def _documented(title: str, model: Model) -> str:
    lines = [inspect.getdoc(model) or "", "", "Parameters", "----------"]
    lines += [f"{p.name} : tensor_like\n    {p.meaning}" for p in model.parameters]
    values = ", ".join(f"{p.name}={p.name}" for p in model.parameters)
    return "\n".join([*lines, "", "Examples", "--------", f'>>> {title}("time", {values})  # doctest: +SKIP'])


def _distribution(title: str, model: str, **traits: Any) -> Any:
    """A model's law. PyMC finds logp and the rest by the class of the Op, so each law has its own."""
    signature = ",".join(["()"] * len(MODELS[model].parameters)) + "->()"
    names = {"name": model, "signature": signature, "_print_name": (title, rf"\operatorname{{{title}}}")}
    about = {"__doc__": _documented(title, MODELS[model]), "__module__": __name__}
    # pickle, which carries a model to other processes, looks the class up by its name.
    kind = globals()[f"_{title}RV"] = type(f"_{title}RV", (_DefaultTimeRV,), names | traits | about)
    op = kind()

    def logp(time: Any, *values: Any) -> Any:
        p = op.model.named(values)
        _, log_density, log_survival = op.logs(time, p)
        never = log_survival if op.defective else -np.inf
        return op.checked(pt.switch(time > 0, pt.switch(pt.isinf(time), never, log_density), -np.inf), p)

    def logcdf(time: Any, *values: Any) -> Any:
        p = op.model.named(values)
        log_cdf = op.logs(time, p)[0]
        return op.checked(pt.switch(time > 0, pt.switch(pt.isinf(time), 0.0, log_cdf), -np.inf), p)

    def logccdf(time: Any, *values: Any) -> Any:
        p = op.model.named(values)
        log_survival = op.logs(time, p)[2]
        return op.checked(pt.switch(time > 0, pt.switch(pt.isinf(time), -np.inf, log_survival), 0.0), p)

    def support_point(rv: Any, size: Any, *values: Any) -> Any:
        return pt.full(pt.broadcast_arrays(*values)[0].shape if rv_size_is_none(size) else size, 5.0)

    methods = {function.__name__: function for function in (logp, logcdf, logccdf, support_point)}
    return DistributionMeta(title, (_DefaultTime,), {"rv_op": op, **methods, **about})


BlackCox = _distribution("BlackCox", "black-cox", exact_logs=(black_cox_logs,))
GammaDrift = _distribution("GammaDrift", "gamma-drift", exact_logs=(gamma_drift_logs,))
InverseGammaTime = _distribution(
    "InverseGammaTime", "inverse-gamma", defective=False, exact_logs=(inverse_gamma_logs,)
)
InverseGammaCompound = _distribution("InverseGammaCompound", "inverse-gamma-compound", defective=False)
LinearMV = _distribution("LinearMV", "linear-mv")
RegimeSwitch = _distribution("RegimeSwitch", "regime-switch")
CreditBarrier = _distribution("CreditBarrier", "credit-barrier", vectorised=False)


__all__ = [law.__name__ for law in _DefaultTime.__subclasses__()]
