"""CreditRisk+ on simulated books of 100,000 and a million obligors in 10 sectors: time, memory and moments.

Run `python benchmarks/portfolio_size.py`. Each size is timed as a whole command on a CSV file, start-up and
reading included, in a process of its own.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import command_cost

import bayescred as bc

SECTORS, VARIANCE = 10, 0.25


def simulated_book(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    pds = np.exp(rng.uniform(np.log(3e-4), np.log(0.1), count)).round(6)
    exposures = rng.lognormal(12, 1.2, count).round()
    book = pd.DataFrame({"obligor": range(count), "exposure": exposures, "pd": pds, "pd_sd": pds / 2})
    weights = np.floor(1000 * rng.dirichlet(np.ones(SECTORS + 1), count)[:, 1:]) / 1000
    return book.join(pd.DataFrame(weights).add_prefix("w_s"))


def accuracy(book: pd.DataFrame) -> dict[str, float]:
    law = bc.portfolio_risk(bc.Table("portfolio", book, "simulated"), "creditrisk-plus").distribution()
    means, mean = book["exposure"] * book["pd"], law["loss"] @ law["probability"]
    variance = means @ book["exposure"] + VARIANCE * ((means @ book.filter(like="w_")) ** 2).sum()
    return {
        "least_probability": law["probability"].min(),
        "mean_error": mean / means.sum() - 1,
        "variance_error": (law["loss"] - mean) ** 2 @ law["probability"] / variance - 1,
    }


if __name__ == "__main__":
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            book, path = simulated_book(count), Path(folder) / "book.csv"
            book.to_csv(path, index=False)
            results[count] = command_cost("portfolio", path, "--model", "creditrisk-plus") | accuracy(book)
    print(pd.DataFrame(results).T.to_csv(index_label="obligors"))
