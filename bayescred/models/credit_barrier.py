"""Albanese and others' credit barrier model (Klaas 2009, chapter 2)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.checks import POSITIVE, check_value
from bayescred.common.draws import Values, thinned
from bayescred.common.marks import median_in_band
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.kernels.passage import credit_barrier
from bayescred.models.base import Ability, FitLike, Model
from bayescred.models.priors import Coordinate, Parameter, non_negative
from bayescred.ops.bound_kernel import BoundKernel


def _log_ratio(p: Values, xp: Any) -> Any:
    """ln(I(z) / K(z)) at the start."""
    bound = BoundKernel(credit_barrier.log_bessel_ratio, ())
    theta = [p["order"], xp.sqrt(2 * p["decay"] * p["start"])]
    return bound.values(theta).reshape(np.shape(theta[1])) if xp is np else bound.graph(theta)[..., 0]


def _check_range(p: Values) -> None:
    if np.isnan(_log_ratio({name: np.max(p[name]) for name in ("order", "decay", "start")}, np)):
        raise InputError("credit-barrier needs an order up to 150, and decay × start below 1e17. Lower them.")


def _clock_passage(levels: np.ndarray, variance: float, rng: np.random.Generator) -> np.ndarray:
    """When a Gamma clock first passes each level: bracket the time, then halve the bracket by bridges."""
    width = levels + variance
    start, below, above = np.zeros_like(levels), np.zeros_like(levels), rng.gamma(width / variance, variance)
    while (short := above < levels).any():
        start[short], below[short] = start[short] + width[short], above[short]
        above[short] += rng.gamma(width[short] / variance, variance)
    for _ in range(30):
        width = width / 2
        middle = below + (above - below) * rng.beta(width / variance, width / variance)
        short = middle < levels
        start, below, above = (
            start + short * width,
            np.where(short, middle, below),
            np.where(short, above, middle),
        )
    return start + width / 2


_VOLATILITY_DRAWS = 1000
_QUALITIES = (1, 2, *range(5, 100, 5), 98, 99)
_ORDER = Parameter("order", "order of the Bessel functions", "LogNormal(-0.5, 0.7)", POSITIVE)
_DECAY = Parameter("decay", "rate at which late defaults die out, a year", "LogNormal(-3.5, 1)", POSITIVE)
_START = Parameter("start", "squared distance to default", "LogNormal(2, 1.6)", POSITIVE)
_MIX = Parameter("mix", "weight of the paths that never default", "LogNormal(0, 3)", POSITIVE)
_LOGIT = Coordinate("survival_logit", "ln(mix I(z) / K(z))", lambda u, p, xp: xp.exp(u - _log_ratio(p, xp)))
_JUMPS = non_negative("jump_variance", "variance a year of the Gamma clock", 0.0)


class CreditBarrier(Model):
    """A driftless credit quality with local volatility, absorbed at zero, on an optional Gamma clock.

    Without the clock, and with z = √(2 decay start), the default time has the density
    (start / (2 decay))^(order/2) / (2 (mix I(z) + K(z))) t^(-1-order) exp(-decay t - start/(2t)).
    """

    name = "credit-barrier"
    title = "Credit barrier model"
    identification = (
        "Data fix start well. order and decay both thin out late defaults and can trade places, and mix, "
        "which sets the share of firms that never default, rests on the model's form beyond the last horizon."
    )
    parameters = (_ORDER, _DECAY, _START, replace(_MIX, default="Normal(0, 2.5)", coordinate=_LOGIT), _JUMPS)
    abilities = Model.abilities | Ability.MIGRATION
    ordering = {"start": 1}

    @property
    def scale_parameters(self) -> tuple[Parameter, ...]:
        """Grades share one mix, and a scale has moves of several grades, which call for jumps."""
        start = replace(_START, default="LogNormal(3.5, 2)")
        return _ORDER, _DECAY, start, _MIX, replace(_JUMPS, default="LogNormal(0, 1)")

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [p["order"], p["decay"], xp.log(p["mix"]), p["jump_variance"], xp.sqrt(p["start"])]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(credit_barrier.credit_barrier_curve, (times,))

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        _check_range(p)
        return super().default_probability(p, times)

    def migration(self, times: Any) -> BoundKernel:
        """The kernel for probabilities by time, starting grade, and final grade or default."""
        return BoundKernel(credit_barrier.credit_barrier_migration, (times,))

    def migration_theta(self, p: Values, xp: Any) -> Any:
        """That kernel's argument along a last axis, from a whole scale's values and their `band_floor`."""
        *shared, radii = self.theta(p, xp)
        floors = radii[..., 1:] + p["band_floor"][..., :-1] * (radii[..., :-1] - radii[..., 1:])
        return xp.concatenate([*(value[..., :1] for value in shared), radii, floors], axis=-1)

    def quality(self, p: Values) -> np.ndarray:
        """Today's credit quality on a scale from 0 to 1, which is the chance of never defaulting."""
        return expit(np.log(p["mix"]) + _log_ratio(p, np))

    def local_volatility(self, p: Values, qualities: np.ndarray) -> np.ndarray:
        """The credit quality's volatility in a year of the clock's time, by draw and quality."""
        _check_range(p)
        rows = np.column_stack(self.theta(p, np))
        return np.array([credit_barrier.local_volatilities(theta, logit(qualities)) for theta in rows])

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.stats import geninvgauss

        doomed, times = rng.random(size) >= self.quality(p), np.full(size, np.inf)
        z, scale = np.sqrt(2 * p["decay"] * p["start"]), np.sqrt(p["start"] / (2 * p["decay"]))
        hits = scale * geninvgauss.rvs(-p["order"], z, size=doomed.sum(), random_state=rng)
        times[doomed] = _clock_passage(hits, p["jump_variance"], rng) if p["jump_variance"] else hits
        return times

    def plots(self, fit: FitLike) -> list[Plot]:
        caption = (
            "Credit quality runs from default at 0 to safety at 100%, and equals the chance of never "
            "defaulting. Its volatility is for a year of the clock's time."
        )
        curves = local_volatility(fit, np.linspace(2, 98, 33))
        return [Plot("local-volatility", "Local volatility", caption, partial(_volatility_curves, curves))]


def local_volatility(
    fit: FitLike,
    qualities: Iterable[float] = _QUALITIES,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The credit quality's yearly volatility at each of its levels, both in percent of its range.

    Parameters
    ----------
    fit : Fit
        Of credit-barrier.
    qualities : iterable of float
        Levels between 0 and 100.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        By level: `median`, `lower`, `upper` and `unit`. Grades that were fitted together share one curve.

    Examples
    --------
    >>> values = {"order": 0.6, "decay": 0.03, "start": 7, "mix": 1}
    >>> table = bc.local_volatility(bc.from_parameters("credit-barrier", values), [25, 50, 75])
    """
    model = fit.model
    if not isinstance(model, CreditBarrier):
        raise InputError(f"{model.name} has no local volatility. Use credit-barrier.")
    levels = np.unique([check_value("A quality", level, (0.0, 100.0)) for level in qualities])
    fit.warn_if_unconverged()
    draws = fit.draws(rating)
    if fit.pooling == "shared":
        draws = {None: next(iter(draws.values()))}
    parts = {}
    for key, p in draws.items():
        curves = 100 * model.local_volatility(thinned(p, _VOLATILITY_DRAWS), levels / 100)
        parts[key] = pd.DataFrame({"quality_pct": levels, **bands(curves, "pct", None, interval)})
    return fit.by_rating(parts)


def _volatility_curves(curves: pd.DataFrame, canvas: Canvas) -> None:
    """Each grade's curve in its band, or the one that all grades share."""
    for panel, curve in canvas.by_series(curves):
        median_in_band(panel, curve["quality_pct"], curve, "90% band")
        # Below order ½ the volatility has no bound near default, and would flatten the rest.
        panel.set(xlim=(0, 100), ylim=(0, 1.5 * curve["upper"].median()))
    canvas.label("Credit quality (%)", "Volatility (points a year)")
    canvas.legend()
