"""`--match-quotes` on tranche tables: how closely it reprices them, and how it prices what is left out.

    python benchmarks/matched_quotes.py --out DIR [--model linear-mv] [TABLE ...]

Each inner tenor, and then each inner tranche, is left out of both the fit and the matching. Errors are mean
absolute relative ones, in percent, of tranches and not the index. Fits are kept in DIR, and used again.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import bayescred as bc

KEYS = ["tenor_years", "attach_pct", "detach_pct"]


def cases(frame: pd.DataFrame):
    """What is left out, by its kind and name, and its rows."""
    yield "nothing", "", frame["tenor_years"] < 0
    for tenor in sorted(frame["tenor_years"].unique())[1:-1]:
        yield "tenor", f"{tenor:g}y", frame["tenor_years"] == tenor
    tranche = frame["quote_type"] != "index"
    for attach in sorted(frame.loc[tranche, "attach_pct"].unique())[1:-1]:
        yield "tranche", f"from-{attach:g}", tranche & (frame["attach_pct"] == attach)


def scored(fit: bc.Fit, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows["quote_type"] != "index"].reset_index(drop=True)
    asked = bc.Table(fit.table.kind, rows, "left out")
    observed = rows["upfront_pct"].where(rows["quote_type"] == "upfront", rows["running_bp"])
    started, plain = time.perf_counter(), fit.price(asked)
    between, matched = time.perf_counter(), fit.price(asked, match_quotes=True)
    added = time.perf_counter() - 2 * between + started
    prices = {
        "matched": matched,
        "unmatched": plain,
        "base_correlation": bc.base_correlation_prices(fit, asked),
    }
    errors = {f"{name}_pct": 100 * abs(table["median"] / observed - 1) for name, table in prices.items()}
    band = {
        "covered_pct": 100 * observed.between(matched["lower"], matched["upper"]),
        "width_pct": 100 * (matched["upper"] - matched["lower"]) / abs(observed),
    }
    return rows[KEYS].assign(**errors, **band, added_seconds=added)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["cdx-2006", "cdx-2008"], metavar="TABLE")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--model", default="linear-mv")
    given, results = parser.parse_args(), []
    warnings.simplefilter("ignore", bc.ResultWarning)
    for source in given.tables:
        frame, table = bc.read(source).frame, Path(source).stem
        for kind, name, left_out in cases(frame):
            folder = given.out / f"{given.model}-{table}-{kind}-{name}"
            if not folder.exists():
                bc.fit(frame[~left_out], given.model, seed=1).save(folder, report=False)
            rows = frame[left_out] if name else frame
            fit = bc.load(folder)
            if not name and fit.likelihood(None).conflicts():
                kind = "nothing, with an arbitrage"
            results.append(scored(fit, rows).assign(left_out=kind, table=table))
    cells = pd.concat(results)
    cells.to_csv(given.out / f"{given.model}.csv", index=False)
    figures = cells.drop(columns=KEYS)
    for keys in (["left_out"], ["left_out", "table"]):
        groups = figures.groupby(keys, sort=False)
        most = groups["added_seconds"].max()
        table = groups.mean(numeric_only=True).assign(quotes=groups.size(), added_seconds=most)
        print(table.to_csv())
