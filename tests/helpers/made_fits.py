"""Fits whose draws come from their priors, for tests of what follows from a posterior."""

import numpy as np

from bayescred.api.result import Fit
from bayescred.posterior.problem import build_problem
from bayescred.sampling.posteriors import record_of
from bayescred.sampling.protocol import Run


def unsampled_fit(table, model, draws=20, shrink=0.0, **options):
    """`shrink` moves the draws that share of the way to their median, as informative data would."""
    problem, rng, runs = build_problem(table, model, **options), np.random.default_rng(0), {}
    for key in problem.likelihoods:
        drawn = problem.draw_prior((1, draws), rng)
        drawn = {k: v + shrink * (np.median(v, axis=1, keepdims=True) - v) for k, v in drawn.items()}
        runs[key] = Run(drawn, {"diverging": np.zeros((1, draws), bool)}, {})
    diagnostics = {"converged": True, "fits": True, "misfits": []}
    diagnostics |= {"max_rhat": 1.0, "min_ess_bulk": draws, "min_ess_tail": draws}
    return Fit.of(record_of(problem, runs, {"seed": 0, "chains": 1}, diagnostics))
