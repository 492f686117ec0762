"""How close any parameters of diffusion-mv come to a table, and how much closer few paths make them look.

    python benchmarks/closest_quotes.py cdx-2008 [--starts 24]

Each search starts at a draw from the priors, and minimises the mean absolute relative error of the tranche
quotes on one fixed set of paths. The best few go on to the next, larger set.
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from bayescred.common.draws import threaded
from bayescred.posterior.constraints import constrain, unconstrain
from bayescred.posterior.problem import build_problem

# The number of paths, and of searches that go on.
STAGES = ((256, 12), (1024, 4), (4096, 2), (16384, 1))
FRESH_PATHS = 131072


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("--starts", type=int, default=24)
    arguments = parser.parse_args()
    problem = build_problem(arguments.table, "diffusion-mv", fixed={"noise": 1.0})
    rows = problem.part(None)
    tranches = (rows.frame["quote_type"] != "index").to_numpy()
    supports = {name: prior.law.support() for name, prior in problem.priors.sampled.items()}

    def errors(x, paths, scramble=0):
        sampled = {name: constrain(u, supports[name], np)[0] for name, u in zip(supports, x, strict=True)}
        theta = problem.model.theta(problem.values(sampled, np), np)
        quotes = rows.contracts.quotes(
            problem.model.payoffs_on_paths(rows.contracts, paths, scramble).values(theta)[0]
        )
        return (quotes / rows.observed - 1)[tranches]

    def search(x, paths):
        """Beyond `f_scale`, the loss is the absolute error."""
        for scale in (0.03, 0.003):
            settings = {"loss": "soft_l1", "f_scale": scale, "diff_step": 1e-4, "max_nfev": 30}
            found = least_squares(errors, x, bounds=(-6, 6), args=(paths,), **settings)
            x = found.x
        return abs(found.fun).mean(), x

    drawn = problem.draw_prior((arguments.starts,), np.random.default_rng(0))
    points = np.column_stack([unconstrain(drawn[name], supports[name], np) for name in supports]).clip(-5, 5)
    print("paths,searches,error_on_those_paths_pct,error_on_fresh_paths_pct")
    for paths, kept in STAGES:
        found = sorted(threaded(lambda x, paths=paths: search(x, paths), points), key=lambda pair: pair[0])
        fresh = abs(errors(found[0][1], FRESH_PATHS, 1)).mean()
        print(f"{paths},{len(points)},{100 * found[0][0]:.2f},{100 * fresh:.2f}", flush=True)
        points = [x for _, x in found[:kept]]


if __name__ == "__main__":
    main()
