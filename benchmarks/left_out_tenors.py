"""The M/V models' errors and band coverage with each tenor left out in turn.

Run as `python benchmarks/left_out_tenors.py [--models free-mv ...] [--tables cdx-2008 ...]`.
--draws and --target-accept give one shorter attempt at each fit, as they do for `bayescred fit`.
Index rows are fitted and left out, but not scored.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from bayescred.posterior.problem import build_problem
from bayescred.sampling.posteriors import sampler_for
from bayescred.sampling.protocol import silently


def score(problem, run, scored):
    """The median's mean absolute relative error; the quotes in the 90% predictive band; its width."""
    rows = problem.likelihoods[None]
    quotes, replicated = rows.fitted(run.values(problem), np.random.default_rng(0))
    scored = scored & (rows.frame["quote_type"] != "index").to_numpy()
    observed, (low, high) = rows.observed[scored], np.quantile(replicated[:, scored], [0.05, 0.95], axis=0)
    return {
        "error_pct": round(100 * abs(np.median(quotes[:, scored], axis=0) / observed - 1).mean(), 2),
        "covered": f"{((low <= observed) & (observed <= high)).sum()}/{observed.size}",
        "width_pct": round(100 * ((high - low) / abs(observed)).mean()),
    }


def compare(problem, sampler, seed):
    """A line of results for each left-out tenor."""
    rows = problem.likelihoods[None]
    tenors = rows.frame["tenor_years"].to_numpy()
    for tenor in np.unique(tenors):
        left_out = tenors == tenor
        run = sampler.sample(rows, [seed], silently, rows.weights * ~left_out)
        figures = score(problem, run, left_out)
        problems = "; ".join(run.diagnostics["problems"]).replace(",", "")
        yield {"left_out": f"{tenor:g} years", **figures, "problems": problems or "none"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["linear-mv", "free-mv", "diffusion-mv"])
    parser.add_argument("--tables", nargs="+", default=["cdx-2006", "cdx-2008"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--target-accept", type=float)
    arguments = parser.parse_args()
    print("model,table,left_out,error_pct,covered,width_pct,problems")
    for model in arguments.models:
        for table in arguments.tables:
            problem = build_problem(table, model)
            sampler = sampler_for(problem, vars(arguments) | {"chains": 4, "tune": None})
            for line in compare(problem, sampler, arguments.seed):
                print(model, table, *line.values(), sep=",", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
