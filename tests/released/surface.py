"""Lists what a release offers. To freeze one, run this file under it: `python surface.py COMMIT`."""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import sys
from pathlib import Path

import bayescred as bc
from bayescred.cli import main
from bayescred.cli.parser import build_parser

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved"
# Every import path that the manual has ever named.
PATHS = [
    *(f"bayescred.distributions:{name}" for name in bc.distributions.__all__),
    *(f"bayescred.simulation:{name}" for name in bc.simulation.__all__),
    "bayescred.report.portfolio_plots:loss_plot",
    "bayescred.cli:main",
]
# The classes that these functions return are public through them.
RESULTS = ["backtest", "compare", "portfolio_risk"]

BLACK_COX = "--param volatility=0.2 barrier_ratio=0.5 drift=0.05"
GAMMA = "--model gamma-drift --param volatility=0.2 barrier_ratio=0.5 drift_mean=0.08 drift_variance=0.004"
COPULA = "--model gaussian-copula --param hazard=0.01 correlation=0.3"
CALLS = [
    "models",
    "check cdx-2006",
    f"predict --model black-cox {BLACK_COX} --horizons 1,5,30 --kind hazard",
    "predict --model inverse-gamma --param dimension=1.5 start=6 --horizons 1,5,30",
    f"merton {BLACK_COX} --horizons 1,5",
    f"vol-terms {BLACK_COX} fast_skew=-0.0002 slow_skew=-0.001 slow_drift=0.002 --horizons 5",
    f"price {GAMMA} --cds --tenor 1,5 --legs",
    f"price {COPULA} --tranche 3:7 --tenor 5 --names 125",
    f"dependence {GAMMA} --horizons 1,5",
    "pool-loss --model vasicek --param pd=0.02 correlation=0.15 --names 100",
    "time-change --hazard 0.01,0.02 --correlation 0.3 --horizons 1,5",
    "portfolio {here}/loans.csv --model vasicek --param correlation=0.15",
    "portfolio {here}/loans.csv --model creditrisk-plus --param sector_variance=0.5",
    "predict {saved}/format-1 --horizons 1,5,30",
    "predict {saved}/format-2 --horizons 1,5 --cohort 500",
    "price {saved}/format-2 --cds --tenor 5",
    "price {saved}/format-3 --index --tenor 5",
    "predict {saved}/format-4 --horizons 0.5,5,30",
    "price {saved}/format-4 --bond --tenor 5",
]


def arguments(function):
    """Each argument's name, how it is passed, and its default."""

    def default(p):
        return None if p.default is p.empty else "a function" if callable(p.default) else repr(p.default)

    return [[p.name, p.kind.name, default(p)] for p in inspect.signature(function).parameters.values()]


def described(name, thing):
    if not inspect.isclass(thing):
        return {name: arguments(thing) if inspect.isfunction(thing) else []}
    if not thing.__module__.startswith("bayescred") or hasattr(thing, "dist") or issubclass(thing, Exception):
        return {name: []}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    found = {name: arguments(thing) if fields else []}
    for member in [*dir(thing), *fields]:
        if not member.startswith("_"):
            found |= described(f"{name}.{member}", getattr(thing, member, None))
    return found


def names():
    things = {name: getattr(bc, name) for name in bc.__all__}
    things |= {path: pkgutil.resolve_name(path) for path in PATHS}
    things |= {
        f"{name}()": inspect.get_annotations(things[name], eval_str=True)["return"] for name in RESULTS
    }
    return {key: value for name, thing in things.items() for key, value in described(name, thing).items()}


def flags():
    """By command and flag: the keyword that it sets, how many values it takes, and if it is required."""
    (commands,) = (x for x in build_parser()._actions if isinstance(x, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.dest, action.nargs, action.required]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def output(call):
    """The lines that a command prints, or None if it fails."""
    words = [word.format(here=HERE, saved=SAVED) for word in call.split()]
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        return None if main(words) else printed.getvalue().splitlines()


if __name__ == "__main__":
    results = {call: lines for call in CALLS if (lines := output(call))}
    sections = {"names": names(), "flags": flags(), "results": results}
    parts = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for title, entries in sections.items()
    ]
    (HERE / f"{sys.argv[1]}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
