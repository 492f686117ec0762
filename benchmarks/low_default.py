"""Upper bounds on the PDs of grades without defaults, beside those of Pluto and Tasche (2005).

Their example is one year of three grades, with 100, 400 and 300 obligors. Their bound for a grade is the
largest PD at which it and all worse grades together would see no default, at the confidence asked for.
"""

import pandas as pd

import bayescred as bc

TABLE = pd.DataFrame({"year": 2005, "rating": ["A", "B", "C"], "obligors": [100, 400, 300], "defaults": 0})
CONFIDENCE = 0.95


if __name__ == "__main__":
    parts = []
    for correlation in (0.0, 0.12):
        fit = bc.fit(TABLE, "vasicek", fixed={"correlation": correlation}, seed=1)
        ours = fit.predict(1, interval=2 * CONFIDENCE - 1)
        tests = bc.pd_tests(TABLE, correlation=correlation, confidence=CONFIDENCE)
        theirs = tests.query("quantity == 'pluto_tasche_correlated'")["median"].to_numpy()
        figures = {"median_pct": ours["median"], "upper_pct": ours["upper"], "their_bound_pct": theirs}
        parts.append(TABLE[["rating", "obligors"]].assign(correlation=correlation, **figures))
    print(pd.concat(parts).to_csv(index=False))
