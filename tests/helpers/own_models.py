"""Models as a user would write them."""

import bayescred as bc


class LogLogistic(bc.Model):
    name = "log-logistic"
    parameters = (
        bc.Parameter("scale", "median life in years", "LogNormal(3, 1.5)", bc.POSITIVE),
        bc.Parameter("shape", "steepness", "LogNormal(0, 0.5)", bc.POSITIVE),
    )

    def default_curve(self, p, times, xp):
        return 1 / (1 + (p["scale"] / times) ** p["shape"])


class OwnCopula(bc.FactorModel):
    """gaussian-copula again, so that every result has a compiled twin."""

    name = "own-copula"
    parameters = (
        bc.Parameter("hazard", "default intensity a year", "LogNormal(-4.5, 1.5)", bc.POSITIVE),
        bc.Parameter("correlation", "asset correlation", "Beta(1.5, 3)", (0, 1)),
    )

    def conditional_curve(self, p, times, factor, xp):
        threshold = self.normal_quantile(-xp.expm1(-p["hazard"] * times), xp)
        loading = xp.sqrt(p["correlation"])
        return self.normal_cdf((threshold + loading * factor) / xp.sqrt(1 - loading**2), xp)
