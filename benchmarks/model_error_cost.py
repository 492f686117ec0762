"""What the model's own error costs: whole `fit` commands in fresh processes, with and without it. Linux only.

    python benchmarks/model_error_cost.py ["TABLE --model NAME ..." ...]

Run it twice on an idle machine, as the first run fills the compilers' caches.
"""

import os
import sys
import tempfile

from waiting import measure

CASES = [
    "sp-default-rates --model gamma-drift --pooling shared",
    "sp-default-rates --model gamma-drift",
    "sp-default-rates --model gamma-drift --rating B",
    "sp-default-rates --model linear-mv --pooling shared",
]

if __name__ == "__main__":
    print("fit,seconds,without_the_error,ratio")
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            command = ["-m", "bayescred", "fit", *case.split(), "--seed", "1", "--out", folder, "--force"]
            default, alone = (measure([*command, *flag], os.environ) for flag in ([], ["--no-model-error"]))
        times = f"{default[0]:.1f},{alone[0]:.1f},{default[0] / alone[0]:.2f}"
        assert default[2] == alone[2] == 0
        print(f"`{case}`,{times}", flush=True)
