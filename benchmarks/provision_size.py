"""`ecl` on simulated tapes of 100,000 and a million loans, with three scenarios and 500 draws.

    python benchmarks/provision_size.py

Seven grades' curves are fitted to S&P's average rates, and borrow a cycle fitted to a simulated history.
Every loan has its own age of up to 15 years, maturity of up to 30, and rate; periods are months. Each row is
a whole command on a CSV file. The error of interpolating between ages is that of 140 loans, each provided for
alone.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from commands import command_cost
from scipy.signal import lfilter
from scipy.special import ndtr

import bayescred as bc

PATHS = {"base": (0.5, [0, 0, 0]), "adverse": (0.3, [2, 1.5, 0.5]), "benign": (0.2, [-1, -1, -0.5])}


def simulated_tape(count: int, ratings: list[str]) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {
        "obligor": range(count),
        "rating": rng.choice(ratings, count),
        "exposure": rng.lognormal(12, 1.2, count).round(2),
        "lgd": rng.uniform(0.1, 0.8, count).round(3),
        "maturity_years": rng.uniform(0.1, 30, count).round(3),
        "age_years": rng.uniform(0, 15, count).round(3),
        "stage": rng.choice([1, 2, 3], count, p=[0.5, 0.48, 0.02]),
        "rate_pct": rng.uniform(1, 12, count).round(2),
        "repayment": rng.choice(["bullet", "linear", "annuity"], count),
    }
    return pd.DataFrame(columns)


def simulated_cycle() -> bc.Fit:
    rng = np.random.default_rng(0)
    factor = lfilter([0.8], [1, -0.6], rng.standard_normal(30))
    defaults = rng.binomial(2000, ndtr(-2 + 0.35 * factor))
    return bc.fit(
        pd.DataFrame({"year": range(1995, 2025), "obligors": 2000, "defaults": defaults}),
        "vasicek",
        cycle="ar1",
        seed=1,
    )


def interpolation_errors(fit: bc.Fit) -> pd.Series:
    tape = simulated_tape(5000, fit.ratings).query("stage < 3").reset_index(drop=True)
    few = tape.groupby("rating").head(20)
    together, alone = (bc.ecl(loans, fit=fit).by_loan()["mean"].to_numpy() for loans in (tape, few))
    errors = abs(together[few.index] / alone - 1)
    return pd.Series(
        {
            "median": np.median(errors),
            "worst": errors.max(),
            "of their total": together[few.index].sum() / alone.sum() - 1,
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ResultWarning)
    fit, results = bc.fit("sp-default-rates", "gamma-drift", pooling="shared", seed=1), {}
    rows = [
        (name, weight, year + 1, z) for name, (weight, path) in PATHS.items() for year, z in enumerate(path)
    ]
    with tempfile.TemporaryDirectory() as name:
        loans, scenarios = Path(name, "loans.csv"), Path(name, "scenarios.csv")
        pd.DataFrame(rows, columns=["scenario", "weight", "horizon_years", "factor"]).to_csv(
            scenarios, index=False
        )
        curves, cycle = (
            fit.save(Path(name, "curves"), report=False),
            simulated_cycle().save(Path(name, "cycle"), report=False),
        )
        command = ["ecl", loans, "--fit", curves, "--cycle-fit", cycle, "--scenarios", scenarios, "--force"]
        # The smallest tape only fills the caches.
        for count in (100, 100_000, 1_000_000):
            simulated_tape(count, fit.ratings).to_csv(loans, index=False)
            results[f"{count:,}"] = command_cost(*command, "--report", Path(name, "report.html"))
        results[f"{count:,}, --by-loan"] = command_cost(*command, "--by-loan", Path(name, "each.csv"))
    print(pd.DataFrame(results).T.iloc[1:].to_csv(index_label="loans"))
    print((100 * interpolation_errors(fit)).rename("pct").to_csv(index_label="error_of_interpolating"))
