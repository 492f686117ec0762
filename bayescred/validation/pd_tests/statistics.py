"""The statistics of a rating system's validation, from counts by grade. Grades run from best to worst."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, chdtrc, expit, logit, ndtr, ndtri

from bayescred.kernels.numerics.rules import normal_rule

_SCORES, _WEIGHTS = normal_rule(8.0, 4001)


def at_least(defaults: float, obligors: float, pd: np.ndarray | float) -> np.ndarray:
    """The binomial chance of so many defaults or more."""
    return np.asarray(betainc(defaults, obligors - defaults + 1, pd) if defaults else np.ones(np.shape(pd)))


def jeffreys(defaults: float, obligors: float, pd: float) -> float:
    """The chance that the true PD is below `pd`, under Jeffreys' prior."""
    return float(betainc(defaults + 0.5, obligors - defaults + 0.5, pd))


def jeffreys_interval(defaults: float, obligors: float, interval: float) -> tuple[float, float]:
    low, high = betaincinv(
        defaults + 0.5, obligors - defaults + 0.5, [(1 - interval) / 2, (1 + interval) / 2]
    )
    return low if defaults else 0.0, high if defaults < obligors else 1.0


def correlated(defaults: float, obligors: float, pd: float, correlation: float) -> float:
    """`at_least`, where the obligors share Vasicek's factor."""
    given = ndtr((ndtri(pd) + np.sqrt(correlation) * _SCORES) / np.sqrt(1 - correlation))
    return min(float(at_least(defaults, obligors, given) @ _WEIGHTS), 1.0)


def most_prudent(defaults: float, obligors: float, correlation: float, confidence: float) -> float:
    """The highest PD at which so few defaults have a chance of 1 - `confidence` (Pluto and Tasche 2005)."""
    if defaults == obligors:
        return 1.0
    return float(
        ndtr(brentq(lambda x: correlated(defaults + 1, obligors, ndtr(x), correlation) - confidence, -30, 8))
    )


def fewer_than_above(defaults: np.ndarray, obligors: np.ndarray) -> np.ndarray:
    """Fisher's exact p-value, against each grade but the first being no safer than the grade above it."""
    from scipy.stats import hypergeom

    both, seen = obligors[1:] + obligors[:-1], defaults[1:] + defaults[:-1]
    return np.asarray(hypergeom.cdf(defaults[1:], both, seen, obligors[1:]))


def hosmer_lemeshow(defaults: np.ndarray, obligors: np.ndarray, pds: np.ndarray) -> tuple[float, float]:
    """The statistic and its p-value. The PDs were not fitted here, so each grade is a degree of freedom."""
    statistic = float(((defaults - obligors * pds) ** 2 / (obligors * pds * (1 - pds))).sum())
    return statistic, float(chdtrc(pds.size, statistic))


def brier(defaults: np.ndarray, obligors: np.ndarray, pds: np.ndarray) -> float:
    return float((defaults @ (1 - pds) ** 2 + (obligors - defaults) @ pds**2) / obligors.sum())


def auc(defaults: np.ndarray, obligors: np.ndarray, interval: float) -> np.ndarray:
    """The area under the ROC curve, with ties as halves; and DeLong's interval, on the logit scale."""
    bad, good = defaults.astype(float), (obligors - defaults).astype(float)
    if not bad.any() or not good.any():
        return np.full(3, np.nan)
    # For a defaulter of each grade, the share of survivors ranked better; and the reverse.
    beaten = (good.cumsum() - good / 2) / good.sum()
    beating = 1 - (bad.cumsum() - bad / 2) / bad.sum()
    area = bad @ beaten / bad.sum()
    if min(bad.sum(), good.sum()) < 2 or not 0 < area < 1:
        return np.array([area, np.nan, np.nan])
    variance = sum(
        n @ (x - area) ** 2 / (n.sum() * (n.sum() - 1)) for n, x in ((bad, beaten), (good, beating))
    )
    reach = ndtri((1 + interval) / 2) * np.sqrt(variance) / (area * (1 - area))
    return np.array([area, *expit(logit(area) + reach * np.array([-1, 1]))])
