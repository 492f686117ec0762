"""Gradient cost and effective samples a second, beside the same posterior in plain PyTensor.

    python benchmarks/sampling_speed.py [--budget SECONDS] [CASE ...]

Ours is `fit`'s sampler, pilots included; the baseline is default `pm.sample` with four chains. Neither counts
compilation. A baseline that would outlast the budget is extrapolated: its gradient cost times the gradients
that `pm.sample` needs on our Op, with nothing for the sampler's own work. Both sides are then CPU time over
the number of cores. ESS is the worst bulk ESS, and each side's rate is its median over seeds 1 to 3.
"""

import argparse
import logging
import os
import time
import warnings

import numpy as np
import pymc as pm
from plain_pytensor import plain_model
from threadpoolctl import threadpool_limits

from bayescred.posterior.problem import build_problem
from bayescred.posterior.pymc_model import pymc_model
from bayescred.sampling.diagnostics import mixing
from bayescred.sampling.protocol import silently
from bayescred.sampling.transport import TransportSampler

CORES = min(os.cpu_count(), 4)
SEEDS = (1, 2, 3)
CASES = {
    "gamma-drift": ("sp-default-rates", "gamma-drift", "B"),
    "inverse-gamma-compound": ("sp-default-rates", "inverse-gamma-compound", "B"),
    "linear-mv": ("sp-default-rates", "linear-mv", "B"),
    "linear-mv-tranches": ("cdx-2006", "linear-mv", None),
}


def gradient(model, sampled, mode):
    """Seconds for the log density and its gradient at the posterior's median, and that log density."""
    point = []
    for variable in model.free_RVs:
        value, transform = np.median(sampled[variable.name]), model.rvs_to_transforms[variable]
        point.append(transform.forward(value, *variable.owner.inputs).eval() if transform else value)
    function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
    function.set_extra_values({})
    call, point = function._pytensor_function, np.array(point, dtype=float)
    density, started, count = call(point)[0], time.process_time(), 0
    while (elapsed := time.process_time() - started) < 0.5:
        call(point)
        count += 1
    return elapsed / count, float(density)


def default_sample(model, seed):
    """Seconds, gradients, the worst bulk ESS and divergences."""
    with model:
        trace = pm.sample(
            chains=4, cores=CORES, random_seed=seed, progressbar=False, discard_tuned_samples=False,
            compute_convergence_checks=False, nuts_sampler="pymc",
        )  # fmt: skip
    steps = sum(int(trace[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats"))
    ess = min(mixing(trace["posterior"][variable.name].values)["ess_bulk"] for variable in model.free_RVs)
    return (
        trace["posterior"].attrs["sampling_time"],
        steps,
        ess,
        int(trace["sample_stats"]["diverging"].sum()),
    )


def our_sample(problem, rating, seed):
    """Seconds and CPU seconds, with the writing of the tape; and the run."""
    sampler = TransportSampler(problem, {"chains": 4, "draws": None, "tune": None, "target_accept": None})
    wall, cpu = time.perf_counter(), time.process_time()
    run = sampler.sample(problem.part(rating), [seed], silently)
    return time.perf_counter() - wall, time.process_time() - cpu, run


def measure(name, budget):
    table, model, rating = CASES[name]
    problem = build_problem(table, model, rating=rating, model_error=False)
    sampled = our_sample(problem, rating, 0)[2].sampled
    built, plain = pymc_model(problem), plain_model(problem)
    (fast, density), (slow, plain_density) = gradient(built, sampled, "NUMBA"), gradient(plain, sampled, None)
    # Runs of pm.sample on these posteriors take about 200,000 gradients.
    affordable = slow * 2e5 / CORES <= budget
    ours, theirs, divergences = [], [], []
    for seed in SEEDS:
        wall, cpu, run = our_sample(problem, rating, seed)
        ours.append(run.diagnostics["min_ess_bulk"] / (wall if affordable else cpu / CORES))
        seconds, steps, ess, diverged = default_sample(plain if affordable else built, seed)
        theirs.append(ess / (seconds if affordable else slow * steps / CORES))
        divergences.append(diverged)
    return {
        "case": name,
        "gradient_us": f"{1e6 * fast:.0f}",
        "plain_gradient_us": f"{1e6 * slow:.0f}",
        "log_density_gap": f"{abs(density - plain_density):.1g}",
        "ess_a_second": f"{np.median(ours):.0f}",
        "plain_ess_a_second": f"{np.median(theirs):.2f}",
        "ratio": f"{np.median(ours) / np.median(theirs):.0f}",
        "baseline": "run" if affordable else "extrapolated",
        "plain_divergences": f"{np.median(divergences):.0f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--budget", type=float, default=60)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for number, case in enumerate(options.cases):
            row = measure(case, options.budget)
            print(*([",".join(row)] if number == 0 else []), ",".join(row.values()), sep="\n", flush=True)
