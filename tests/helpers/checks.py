"""Checks that every model's tests share."""

import numpy as np
import pandas as pd

from bayescred.models.priors import Priors
from bayescred.models.registry import MODELS


def parse(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


def prior_points(name, count, tail=0.001):
    """Points spread evenly over each prior's normal scores, so that the tails are well tried."""
    from scipy.special import ndtr, ndtri

    priors, rng = Priors(MODELS[name].parameters, {}, {}), np.random.default_rng(0)
    draws = {k: v.law.ppf(ndtr(ndtri(tail) * rng.uniform(-1, 1, count))) for k, v in priors.sampled.items()}
    return pd.DataFrame(priors.complete(draws, np)).to_dict("records")


def assert_jacobian_matches_differences(bound, theta, rtol):
    value, jacobian = bound(theta)
    for i, step in enumerate(np.diag(1e-5 * np.maximum(abs(theta), 1e-2))):
        up, down = (bound(theta + sign * step)[0] for sign in (1, -1))
        allowed = rtol * abs(up - down) + 1e-9 * abs(value) + 1e-14
        assert (abs(2 * step[i] * jacobian[:, i] - (up - down)) <= allowed).all(), (theta, i)


def assert_tape_matches_differences(problem, rtol, step=1e-6, points=3):
    """The gradient that the sampler follows, at points about the priors' centre."""
    from bayescred.sampling.transport import TransportSampler

    sampler, rng = TransportSampler(problem, {}), np.random.default_rng(0)
    tape, centre = sampler.tape(next(iter(problem.likelihoods.values()))), sampler.geometry.centre
    for u in centre + 0.3 * rng.standard_normal((points, centre.size)):
        differences = [(tape(u + h)[0] - tape(u - h)[0]) / (2 * step) for h in step * np.eye(u.size)]
        np.testing.assert_allclose(tape(u)[1], differences, rtol, rtol * abs(np.array(differences)).max())
