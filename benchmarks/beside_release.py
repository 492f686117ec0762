"""The cost of a gradient and of an effective sample on CDX 2006, beside another installation's, in one run.

    python benchmarks/beside_release.py OTHER/bin/python [--seeds 3]

The gradient is that of the 21 quotes' expected payoffs, at the medians of their posterior. Effective samples
are the worst bulk ESS of `fit`, over the seconds of a second fit in the same process, so that neither side
counts its compiling. Each figure is a median over the seeds.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile

# Runs under both installations, so it keeps to what both have.
MEASURE = """
import json, sys, time, timeit, warnings
import numpy as np
import bayescred as bc
warnings.simplefilter("ignore")
seeds = range(1, int(sys.argv[1]) + 1)
short = bc.fit("cdx-2006", "linear-mv", seed=0, draws=20, tune=20)
model, likelihood = short.model, short.problem.likelihoods[None]
payoffs = model.expected_payoffs(likelihood.contracts)
theta = np.array([np.median(x) for x in model.theta(short.draws()[None], np)])
slopes = np.ones(2 * len(likelihood.frame))

def gradient():
    second = payoffs.kernel(theta, *payoffs.constants)[1]
    if hasattr(payoffs, "pullback"):
        return payoffs.pullback(slopes, second, theta, *payoffs.constants)[0]
    return slopes @ second

cost, rates = min(timeit.repeat(gradient, number=100, repeat=40)) / 100, []
for seed in seeds:
    started = time.perf_counter()
    fit = bc.fit("cdx-2006", "linear-mv", seed=seed)
    rates.append(fit.diagnostics["min_ess_bulk"] / (time.perf_counter() - started))
print(json.dumps({"gradient_us": 1e6 * cost, "rates": rates}))
"""


def measure(python, seeds):
    with tempfile.TemporaryDirectory() as elsewhere:
        command = [python, "-c", MEASURE, str(seeds)]
        return json.loads(subprocess.run(command, cwd=elsewhere, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    theirs, ours = (measure(python, options.seeds) for python in (options.other, sys.executable))
    print("measure,other,ours,times_better")
    before, after = theirs["gradient_us"], ours["gradient_us"]
    print(f"gradient_us,{before:.0f},{after:.0f},{before / after:.2f}")
    before, after = (statistics.median(found["rates"]) for found in (theirs, ours))
    print(f"ess_a_second,{before:.1f},{after:.1f},{after / before:.2f}")
