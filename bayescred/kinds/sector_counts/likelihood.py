"""Poisson defaults by year, sector and grade, under CreditRisk+'s compound Gamma sectors.

An obligor's intensity is its grade's PD, times its sector's relative PD, times that year's sector factor.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayescred.common.draws import Values
from bayescred.kernels.likelihood.sector_counts import sector_terms
from bayescred.kinds.common.graded import Graded
from bayescred.kinds.common.yearly import long_run_misses
from bayescred.models.base import Model
from bayescred.models.priors import Derived, Parameter, non_negative
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.market import Market
from bayescred.tables.labels import identifier

_VARIANCE_PRIOR = "LogNormal(-1.4, 1)"
# With more sectors than this, the sampler's map takes their variances as linear.
_MOST_CURVED = 4


def _shares(frame: pd.DataFrame) -> pd.Series:
    """Each sector's share of the obligors, under the name that it has in parameters."""
    obligors = frame.groupby("sector")["obligors"].sum().rename(identifier)
    return obligors / obligors.sum()


def _of_sector(name: str, shares: pd.Series) -> tuple[Parameter, ...]:
    def relative_pd(p: Values, xp: Any) -> Any:
        mean = sum(share * xp.exp(p[f"level_{other}"]) for other, share in shares.items())
        return xp.exp(p[f"level_{name}"]) / mean

    def variance(p: Values, xp: Any) -> Any:
        return p["common_variance"] + p[f"own_variance_{name}"]

    return (
        non_negative(f"own_variance_{name}", f"the variance that {name} has alone", _VARIANCE_PRIOR),
        Derived(f"sector_variance_{name}", f"variance of {name}'s factor", "", formula=variance),
        Derived(f"relative_pd_{name}", f"{name}'s PD over the whole table's", "", formula=relative_pd),
    )


class SectorCounts(Graded):
    """The terms of the likelihood are the years, which are independent."""

    keys = ["sector", "rating", "year"]
    shows_dependence = True
    replaces = ("sector_variance",)

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.years, self.year = np.unique(frame["year"].to_numpy(), return_inverse=True)
        self.sectors = _shares(frame).index
        self.sector = self.sectors.get_indexer(frame["sector"].map(identifier))
        counts = np.zeros((2, self.years.size, self.sectors.size, self.grades))
        obligors, defaults = counts[:, self.year, self.sector, self.grade] = (
            frame[["obligors", "defaults"]].to_numpy(float).T
        )
        self.observed, self.units = 100 * defaults / obligors, np.full(len(frame), "pct")
        constant = np.bincount(self.year, defaults * np.log(obligors) - gammaln(defaults + 1))
        self.data = {"obligors": counts[0], "defaults": counts[1], "constant": constant}

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        shares = _shares(frame)

        def of_the_mix(p: Values, xp: Any) -> Any:
            own = (
                (share * p[f"relative_pd_{k}"]) ** 2 * p[f"own_variance_{k}"] for k, share in shares.items()
            )
            return p["common_variance"] + sum(own)

        return (
            non_negative("common_variance", "covariance of any two sectors' factors", _VARIANCE_PRIOR),
            *(
                Parameter(f"level_{k}", f"log of {k}'s PD, up to a constant", "Normal(0, 1)")
                for k in shares.index
            ),
            *(parameter for name in shares.index for parameter in _of_sector(name, shares)),
            Derived(
                "sector_variance",
                "variance of the factor of a pool mixed as the table is",
                "",
                formula=of_the_mix,
            ),
        )

    @classmethod
    def nuisances_for(cls, frame: pd.DataFrame) -> tuple[str, ...]:
        names = _shares(frame).index
        kinds = ("level", "own_variance") if names.size > _MOST_CURVED else ("level",)
        return tuple(f"{kind}_{name}" for kind in kinds for name in names)

    @property
    def points(self) -> pd.DataFrame:
        return pd.DataFrame({"year": self.years})

    @property
    def longest_horizon(self) -> float:
        return 1.0

    def _by_sector(self, p: Values, quantity: str) -> list[Any]:
        return [p[f"{quantity}_{name}"][..., 0] for name in self.sectors]

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        p = self.by_grade(p)
        sectors = [*self._by_sector(p, "own_variance"), *self._by_sector(p, "relative_pd")]
        theta = [p["common_variance"][..., 0], *sectors, *(p["pd"][..., i] for i in range(self.grades))]
        terms = BoundKernel(sector_terms, (data["obligors"], data["defaults"]))
        return terms.evaluate(theta, xp) + data["constant"]

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        p, obligors = self.by_grade(p), self.frame["obligors"].to_numpy()
        long_run = p["pd"][:, self.grade] * np.column_stack(self._by_sector(p, "relative_pd"))[:, self.sector]
        common = np.maximum(p["common_variance"][:, :1], 1e-12)
        own = np.maximum(np.column_stack(self._by_sector(p, "own_variance")), 1e-12)[:, None]
        shared = rng.gamma(1 / common, common, (len(common), self.years.size))
        factors = rng.gamma(shared[..., None] / own, own)[:, self.year, self.sector]
        return 100 * long_run, 100 * rng.poisson(obligors * long_run * factors) / obligors

    def misses(self, p: Values, fitted: np.ndarray) -> pd.DataFrame:
        return long_run_misses(self.frame.assign(rate=self.observed, fitted=fitted), ["sector", "rating"])


class SectorCountScale(SectorCounts):
    whole_scale = True
