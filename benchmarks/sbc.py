"""Simulation-based calibration on default rates, a cycle and sectors.

    python benchmarks/sbc.py --out DIR [--replications 200] [CASE ...]

Each replication draws parameters from the priors, simulates a table, and samples the posterior with `fit`'s
own sampler. If that is right, the true values' ranks among the draws are uniform. A case is "cycle",
"sectors", or a model, for ten years of one grade's default rates. Ranks are appended to DIR/<case>.csv, so a
stopped run resumes; DIR/sbc-<case>.png plots them. The exit status is 1 if a case fails the test.
"""

import argparse
import copy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sbc_histories import HISTORIES
from scipy import stats
from threadpoolctl import threadpool_limits

from bayescred.common.canvas import figure_of
from bayescred.common.draws import thinned
from bayescred.common.marks import POSTERIOR, PRIOR
from bayescred.posterior.problem import build_problem
from bayescred.sampling.posteriors import sampler_for
from bayescred.sampling.protocol import silently

CASES = ("gamma-drift", "inverse-gamma-compound", "linear-mv", "cycle", "sectors")
OPTIONS = {"chains": 2, "draws": 500, "tune": 150, "target_accept": 0.95}
HORIZONS = np.array([1.0, 5.0, 10.0, 30.0])
DRAWS, BINS, LEVEL = 99, 10, 0.05
CHECKS = ["replication", "divergences", "max_rhat", "min_ess_bulk"]


def simulate_rates(rows, truth, rng):
    """`rows` with observations from their likelihood: unclipped, and with the rounding term held as it is."""
    mean, sd = rows.mean(truth, rows.data, np), rows.sd(truth["noise"], rows.data)
    simulated = copy.copy(rows)
    simulated.data = rows.data | {"target": rng.normal(mean, sd)[0]}
    return simulated


def quantities(problem, rows, sampled):
    """What is ranked. The log-likelihood catches a posterior that ignores the data, which parameters miss."""
    p = problem.values(sampled, np)
    curve = problem.model.curve(HORIZONS).values(problem.model.theta(p, np))
    return (
        dict(sampled)
        | {f"curve, year {years:g}": values for years, values in zip(HORIZONS, curve.T, strict=True)}
        | {"log-likelihood": rows.log_likelihood(p, rows.weighted(), np)}
    )


def replicate(problem, simulate, sampler, number):
    rng = np.random.default_rng([number, 0])
    truth = problem.draw_prior((1,), rng)
    rows = simulate(next(iter(problem.likelihoods.values())), problem.values(truth, np), rng)
    run = sampler.sample(rows, [number, 1], silently)
    drawn = quantities(problem, rows, thinned({k: v.ravel() for k, v in run.sampled.items()}, DRAWS))
    # A curve that underflows ties with its draws; ties are broken at random.
    ranks = {
        name: (drawn[name] < true).sum() + rng.integers((drawn[name] == true).sum() + 1)
        for name, true in quantities(problem, rows, truth).items()
    }
    return {"replication": number} | {name: run.diagnostics[name] for name in CHECKS[1:]} | ranks


def calibrate(model, path, replications):
    """Every replication's ranks, running those that `path` lacks. None is dropped, converged or not."""
    done = len(pd.read_csv(path)) if path.exists() else 0
    if done < replications:
        if model in HISTORIES:
            problem, simulate = HISTORIES[model]()
        else:
            problem = build_problem("sp-default-rates", model, rating="BBB", model_error=False)
            simulate = simulate_rates
        sampler = sampler_for(problem, OPTIONS)
        for number in range(done, replications):
            row = pd.DataFrame([replicate(problem, simulate, sampler, number)])
            row.to_csv(path, mode="a", header=number == 0, index=False)
    return pd.read_csv(path)


def counts(ranks):
    return np.bincount(ranks * BINS // (DRAWS + 1), minlength=BINS)


def p_value(ranks):
    """Chi-square sees a wrong width and Kolmogorov-Smirnov a shift; the smaller p-value counts double."""
    spread = (ranks + np.random.default_rng(0).random(len(ranks))) / (DRAWS + 1)
    return min(1.0, 2 * min(stats.chisquare(counts(ranks)).pvalue, stats.kstest(spread, "uniform").pvalue))


def plot(ranks, path):
    low, high = stats.binom.interval(0.99, len(ranks), 1 / BINS)

    def draw(canvas):
        axes = canvas.panels([f"{name} (p = {p_value(ranks[name]):.2f})" for name in ranks], 1.3, True)
        for panel, name in zip(axes, ranks, strict=True):
            panel.axhspan(low, high, color=PRIOR, alpha=0.3, linewidth=0)
            panel.stairs(counts(ranks[name]), np.linspace(0, DRAWS + 1, BINS + 1), color=POSTERIOR, lw=1.5)
        canvas.label(f"Rank of the true value among {DRAWS} draws; a bin is in the band 99% of the time")

    figure_of(draw).savefig(path, dpi=75)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=CASES, metavar="CASE")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--replications", type=int, default=200)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    results = []
    for model in options.models:
        table = calibrate(model, options.out / f"{model}.csv", options.replications)
        ranks = table.drop(columns=CHECKS)
        plot(ranks, options.out / f"sbc-{model}.png")
        p = ranks.apply(p_value)
        corrected = min(1.0, p.min() * len(p))
        results.append(
            {
                "model": model,
                "replications": len(table),
                "quantities": len(p),
                "bonferroni_p": corrected,
                "passed": corrected > LEVEL,
                "with_divergences": (table["divergences"] > 0).sum(),
                "with_rhat_over_1.05": (table["max_rhat"] > 1.05).sum(),
            }
        )
    print(pd.DataFrame(results).to_csv(index=False, float_format="%.3g"), end="")
    return int(not all(result["passed"] for result in results))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
