"""Fits whose draws come from their priors, for tests of what follows from a posterior."""

import numpy as np

from bayescred.inference.fit import Fit
from bayescred.inference.fitting import _inference_data
from bayescred.inference.problem import pose
from bayescred.inference.sampling import Run


def unsampled_fit(table, model, draws=20, shrink=0.0, **options):
    """`shrink` moves the draws that share of the way to their median, as informative data would."""
    problem, rng, runs = pose(table, model, **options), np.random.default_rng(0), {}
    for key in problem.likelihoods:
        drawn = problem.draw_prior((1, draws), rng)
        drawn = {k: v + shrink * (np.median(v, axis=1, keepdims=True) - v) for k, v in drawn.items()}
        runs[key] = Run(drawn, {"diverging": np.zeros((1, draws), bool)}, {})
    settings = {
        "model": model,
        "priors": {name: str(prior) for name, prior in problem.priors.sampled.items()},
        "fixed": problem.priors.fixed,
        "pooling": problem.pooling,
        "model_error": problem.model_error,
        **problem.market.settings(),
    }
    diagnostics = {"converged": True, "fits": True, "misfits": []}
    return Fit(_inference_data(problem, runs, 0), problem.table, settings, diagnostics, {})
