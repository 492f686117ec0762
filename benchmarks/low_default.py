"""Upper bounds on the PDs of grades without defaults, beside those of Pluto and Tasche (2005).

Their example is one year of three grades, with 100, 400 and 300 obligors. Their bound for a grade is the
largest PD at which it and all worse grades together would see no default, at the confidence asked for.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bayescred as bc

TABLE = pd.DataFrame({"year": 2005, "rating": ["A", "B", "C"], "obligors": [100, 400, 300], "defaults": 0})
CONFIDENCE = 0.95


def most_prudent(obligors: int, correlation: float) -> float:
    model = bc.from_parameters("vasicek", {"pd": 0.01, "correlation": correlation}).model

    def excess(probability: float) -> float:
        states, weights = model.scenarios({"pd": probability, "correlation": correlation}, np.ones(1))
        return (1 - states[0]) ** obligors @ weights - (1 - CONFIDENCE)

    return 100 * brentq(excess, 1e-6, 0.5)


if __name__ == "__main__":
    for correlation in (0.0, 0.12):
        fit = bc.fit(TABLE, "vasicek", fixed={"correlation": correlation}, seed=1)
        ours = fit.predict(1, interval=2 * CONFIDENCE - 1)[["rating", "median", "upper"]]
        theirs = [most_prudent(TABLE["obligors"][i:].sum(), correlation) for i in TABLE.index]
        print(f"correlation {correlation}: {fit.verdict}\n{ours.assign(pluto_tasche=theirs).round(3)}")
