"""Fits that several pictures share, kept under build/docs until the package's code changes."""

import runpy
from pathlib import Path

import bayescred as bc

ROOT = Path(__file__).parents[2]
CODE: str = runpy.run_path(str(ROOT / "benchmarks" / "fingerprint.py"))["fingerprint"]()


def kept_fit(table: str, model: str, **options: object) -> "bc.Fit":
    folder = ROOT / "build" / "docs" / "fits" / CODE / "-".join([table, model, *options])
    if not folder.exists():
        bc.fit(table, model, seed=1, time_limit=3600, **options).save(folder, report=False)
    fit = bc.load(folder)
    if not fit.diagnostics["converged"]:
        raise RuntimeError(f"{model} on {table}: {fit.verdict}")
    return fit
