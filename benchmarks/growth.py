"""The cost of a kernel's value and Jacobian at the usual size of table, and at ten times that.

python benchmarks/growth.py
"""

import timeit

import numpy as np
import pandas as pd

import bayescred as bc
from bayescred.models.priors import Priors
from bayescred.models.registry import MODELS
from bayescred.ops.bound_kernel import ReversedKernel
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import Contracts


def microseconds(model, bound):
    priors = Priors(model.parameters, {}, {})
    medians = priors.complete({name: prior.law.median() for name, prior in priors.sampled.items()}, np)
    theta = np.array(model.theta(medians, np), dtype=float)

    def gradient():
        values, second = bound.kernel(theta, *bound.constants)
        if isinstance(bound, ReversedKernel):
            bound.pullback(values, second, theta, *bound.constants)

    return 1e6 * min(timeit.repeat(gradient, number=200, repeat=5)) / 200


def show(case, model, usual, large):
    small, big = microseconds(model, usual), microseconds(model, large)
    print(f"{case},{small:.1f},{big:.1f},{big / small:.1f}")


if __name__ == "__main__":
    print("case,usual_us,tenfold_us,ratio")
    for name in ("gamma-drift", "inverse-gamma-compound", "linear-mv"):
        model = MODELS[name]
        show(f"{name} 10 horizons", model, *(model.curve(np.linspace(10 / n, 10, n)) for n in (10, 100)))
    quotes = bc.read("cdx-2006").frame
    more = pd.concat([quotes.assign(tenor_years=quotes["tenor_years"] - 0.25 * i) for i in range(10)])
    show(
        "linear-mv 21 quotes",
        model,
        *(model.expected_payoffs(Contracts(x, Market())) for x in (quotes, more)),
    )
