"""Simulated pools of names, and tranches on them."""

import numpy as np
import pandas as pd

import bayescred as bc

STRUCTURE = (
    bc.read("cdx-2006")
    .frame.query("tenor_years < 10")[["tenor_years", "attach_pct", "detach_pct", "quote_type"]]
    .replace({"quote_type": {"upfront": "spread"}})
    .assign(upfront_pct=np.nan, running_bp=np.nan)
)
LINEAR = bc.from_parameters(
    "linear-mv",
    {"drift_mode": 0.03, "drift_up": 0.03, "drift_down": 0.04, "rho": 0.5}
    | {"logvar_mode": -2.9, "logvar_up": 0.15, "logvar_down": 0.3},
)


def copula(hazard=0.01, correlation=0.3):
    return bc.from_parameters("gaussian-copula", {"hazard": hazard, "correlation": correlation})


def made_names(count, seed=0):
    """Simulated rising curves, with unequal weights and recoveries."""
    rng = np.random.default_rng(seed)
    names = pd.DataFrame(
        {
            "name": [f"N{i:02}" for i in range(count)],
            "level": 70 * rng.lognormal(0, 0.6, count),
            "recovery": rng.choice([0.25, 0.4, 0.5], count),
            "weight": rng.uniform(0.5, 2, count),
        }
    )
    rows = names.merge(pd.DataFrame({"tenor_years": [3.0, 5.0, 7.0]}), how="cross")
    return rows.assign(spread_bp=rows.pop("level") * (rows["tenor_years"] / 5) ** 0.3)


def observed(frame):
    return frame["upfront_pct"].where(frame["quote_type"] == "upfront", frame["running_bp"])


def quoted_by(fit, **options):
    """`STRUCTURE` at a model's spreads."""
    spreads = fit.price(STRUCTURE, **options)["median"].to_numpy()
    return STRUCTURE.assign(upfront_pct=0.0, running_bp=spreads).reset_index(drop=True)
