"""The manual's `compare` table: every model of default rates alone, on the bundled S&P table, grades apart.

    python benchmarks/compare_models.py --out DIR [--refits N] [MODEL ...]

Fits are saved in DIR and used again, so a stopped run resumes.
"""

import argparse
import sys
from pathlib import Path

import bayescred as bc
from bayescred.models.base import Ability
from bayescred.models.registry import MODELS

COLUMNS = ["model", "elpd", "elpd_diff", "diff_se", "weight", "unreliable", "converged"]


def fitted(model, folder):
    if not folder.exists():
        bc.fit("sp-default-rates", model, pooling="none", model_error=False, seed=1).save(
            folder, report=False
        )
    return bc.load(folder)


if __name__ == "__main__":
    able = [name for name, model in MODELS.items() if Ability.CURVE in model.abilities]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=able, metavar="MODEL")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--refits", type=int, metavar="N")
    options = parser.parse_args()
    fits = {model: fitted(model, options.out / model) for model in options.models}
    table = bc.compare(fits, refits=options.refits, announce=lambda step: print(step, file=sys.stderr)).table
    table["converged"] = ["yes" if fits[model].diagnostics["converged"] else "no" for model in table["fit"]]
    print(table[COLUMNS].round(2).to_csv(index=False))
