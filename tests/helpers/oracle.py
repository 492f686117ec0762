"""Slow, independent routes to the models' numbers. Nothing here uses bayescred's kernels."""

import numpy as np
from scipy import integrate, special, stats


def passage(x, m, s, t):
    root = s * np.sqrt(t)
    reflected = np.exp(np.minimum(-2 * m * x / s**2 + special.log_ndtr((m * t - x) / root), 0))
    return special.ndtr((-x - m * t) / root) + reflected


def black_cox(p, t):
    return passage(-np.log(p["barrier_ratio"]), p["drift"] - p["volatility"] ** 2 / 2, p["volatility"], t)


def gamma_drift(p, t):
    """Adaptive quadrature in the log of the drift; the mass far below the mean is taken at zero."""
    scale = p["drift_variance"] / p["drift_mean"]
    shape = p["drift_mean"] / scale

    def integrand(u):
        return np.exp(shape * u - np.exp(u) - special.gammaln(shape)) * black_cox(
            p | {"drift": scale * np.exp(u)}, t
        )

    edges = np.linspace(-45, np.log(2 * shape + 80), 60)
    body = integrate.quad(
        integrand, edges[0], edges[-1], points=edges[1:-1], epsabs=0, epsrel=1e-9, limit=500
    )[0]
    return body + special.gammainc(shape, np.exp(edges[0])) * black_cox(p | {"drift": 0.0}, t)


def inverse_gamma(p, t):
    return stats.invgamma.cdf(t, 1 - p["dimension"] / 2, scale=p["start"] / 2)


def compound(p, t):
    """Over the time of the own process's last zero, with QUADPACK's rule for an algebraic singularity."""
    a, a0 = 1 - p["own_dimension"] / 2, 1 - p["common_dimension"] / 2

    def smooth(u):
        return (
            u ** (a - 1)
            * np.exp(-p["own_start"] / (2 * u))
            * special.gammaincc(a0, p["common_start"] / (2 * u))
        )

    exact = {"epsabs": 0, "epsrel": 1e-9, "limit": 300}
    early = integrate.quad(
        lambda v: smooth(np.exp(v)) * np.exp(v) / (t - np.exp(v)) ** a, -20, np.log(t / 2), **exact
    )
    late = integrate.quad(smooth, t / 2, t, weight="alg", wvar=(0, -a), **exact)
    return np.sin(np.pi * a) / np.pi * (early[0] + late[0])


def _mv_states(p, drifts, logvars):
    """A dense grid over the two normal scores, through SciPy's asymmetric Laplace law."""

    def quantile(z, name):
        up, down = p[f"{name}_up"], p[f"{name}_down"]
        law = stats.laplace_asymmetric(np.sqrt(down / up), p[f"{name}_mode"], np.sqrt(up * down))
        return np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z)))

    z, other = (grid.ravel() for grid in np.meshgrid(np.linspace(-8, 8, drifts), np.linspace(-8, 8, logvars)))
    weights = np.exp(-(z**2 + other**2) / 2)
    logvar = quantile(p["rho"] * z + np.sqrt(1 - p["rho"] ** 2) * other, "logvar")
    return quantile(z, "drift"), np.exp(logvar / 2), weights / weights.sum()


def linear_mv(p, t):
    drift, volatility, weights = _mv_states(p, 801, 121)
    return passage(p["distance"], drift, volatility, t) @ weights


def linear_mv_quotes(p, frame, rate=0.05, recovery=0.4):
    """Quotes with the legs written out period by period, for whole numbers of quarters."""
    drift, volatility, weights = _mv_states(p, 701, 401)
    keep = weights > 1e-14
    times = np.arange(1, 4 * frame["tenor_years"].max() + 1) / 4
    defaulted = passage(p["distance"], drift[keep], volatility[keep], times[:, None])
    quotes = []
    for row in frame.itertuples():
        t, path = times[times <= row.tenor_years], defaulted[times <= row.tenor_years]
        share = (100 * (1 - recovery) * path - row.attach_pct) / (row.detach_pct - row.attach_pct)
        loss = np.r_[0, np.clip(share, 0, 1) @ weights[keep]]
        notional = 1 - (np.r_[0, path @ weights[keep]] if row.quote_type == "index" else loss)
        protection = np.exp(-rate * (t - 0.125)) @ np.diff(loss)
        annuity = np.exp(-rate * t) @ (notional[1:] + notional[:-1]) / 8
        upfront = 100 * (protection - row.running_bp / 1e4 * annuity)
        quotes.append(upfront if row.quote_type == "upfront" else 1e4 * protection / annuity)
    return np.array(quotes)


CURVES = {
    "black-cox": black_cox,
    "gamma-drift": gamma_drift,
    "inverse-gamma": inverse_gamma,
    "inverse-gamma-compound": compound,
    "linear-mv": linear_mv,
}
