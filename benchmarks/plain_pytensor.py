"""The headline models written straightforwardly in PyTensor, as baselines. Each takes its kernel's theta."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescred.kernels.mv.curve import score_rule
from bayescred.kinds.default_rates.likelihood import angles


def log_cdf(x):
    return pm.logcdf(pm.Normal.dist(), x)


def hitting(x, m, times):
    """By time and node."""
    root = np.sqrt(times)[:, None]
    return pt.exp(log_cdf(-x / root - m * root)) + pt.exp(-2 * m * x + log_cdf(m * root - x / root))


def gamma_drift(theta, times):
    """A trapezoid rule in the log of the drift; the mass below its first node sits at zero."""
    x, shift, shape, scale = theta
    logs = np.arange(-14, 4.6, 0.25)
    weights = 0.25 * pt.exp(shape * logs - np.exp(logs) - pt.gammaln(shape))
    at_zero = hitting(x, shift, times)
    return at_zero[:, 0] + (hitting(x, scale * np.exp(logs) + shift, times) - at_zero) @ weights


def compound(theta, times):
    """The integral over the own process's last zero, by a double-exponential rule."""
    common_shape, common_start, shape, start = theta
    z = np.arange(-5.0, 12.0, 0.5)
    logs = z - np.exp(-z)
    w, t = 1 + np.exp(logs), times[:, None]
    weights = 0.5 * (1 + np.exp(-z)) * pt.exp((1 - shape) * logs) / w
    inner = pt.exp(-start * w / (2 * t)) * pt.gammaincc(
        common_shape, pt.minimum(common_start * w / (2 * t), 500)
    )
    return pt.sin(np.pi * shape) / np.pi * (inner @ weights)


def _laplace(z, mode, up, down):
    depth = log_cdf(z) - pt.log(down / (up + down))
    return mode + pt.switch(depth < 0, down * depth, up * (pt.log(up / (up + down)) - log_cdf(-z)))


def _mv_states(theta, times, rule):
    z, other, weights = rule
    rho = theta[6]
    x = pt.exp(-_laplace(rho * z + pt.sqrt(1 - rho**2) * other, *theta[3:6]) / 2)
    return hitting(x, _laplace(z, *theta[:3]) * x, times), weights


def linear_mv(theta, times):
    defaulted, weights = _mv_states(theta, times, score_rule(0.4, 0.7, 5.4))
    return defaulted @ weights


def linear_mv_payoffs(theta, contracts):
    """Large-pool legs on about 1,400 states. That is less accurate than the table, which favours this."""
    defaulted, weights = _mv_states(theta, contracts.times, score_rule(0.15, 0.4, 5.2))
    excess = pt.maximum(defaulted - contracts.strikes[:, None, None], 0) @ weights
    return ((contracts.shares @ excess) * contracts.weights).sum(axis=-1)


CURVES = {"gamma-drift": gamma_drift, "inverse-gamma-compound": compound, "linear-mv": linear_mv}


def plain_model(problem):
    """A problem of one posterior, with the same priors and noise, and no kernel."""
    (rows,) = problem.likelihoods.values()

    def mean(theta):
        if problem.table.kind == "tranche-quotes":
            return pt.arcsinh(rows.contracts.quotes(linear_mv_payoffs(theta, rows.contracts)) / rows.floor)
        return angles(CURVES[problem.model.name](theta, rows.data["times"]), pt)

    with pm.Model() as model:
        priors = problem.priors.sampled
        p = problem.values({k: getattr(pm, v.family)(k, **v.arguments) for k, v in priors.items()}, pt)
        pm.Normal(
            "observed",
            mean(problem.model.theta(p, pt)),
            rows.sd(p["noise"], rows.data),
            observed=rows.data["target"],
        )
    return model
