"""The parser, put together from each area's commands."""

import argparse
import textwrap
from collections.abc import Callable

from bayescred.cli import batch, dependence, fit, one_model, portfolio, price, provision, validate
from bayescred.version import __version__

_JOBS = {
    "Fit, and predict default curves": (fit, batch),
    "Price": (price,),
    "Provide, and test PDs": (provision,),
    "Validate": (validate,),
    "Joint default and losses": (dependence, portfolio),
    "One model's own results": (one_model,),
}
_STATUS = "Exit status: 0 done, 2 bad input, 3 sampled and saved but not converged, 130 interrupted."


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayescred",
        description="Bayesian calibration of structural credit models. Start with: bayescred demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayescred {__version__}")
    subparsers = parser.add_subparsers(
        metavar="COMMAND", required=True, help="one of those below; each has --help"
    )
    lines: list[str] = []

    def add(command: Callable[..., int | None]) -> argparse.ArgumentParser:
        name, about = command.__name__.replace("_", "-"), command.__doc__ or ""
        lines.extend(textwrap.wrap(about, 100, initial_indent=f"    {name:19}", subsequent_indent=" " * 23))
        subparser = subparsers.add_parser(
            name, description=about, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        subparser.set_defaults(command=command)
        return subparser

    for job, areas in _JOBS.items():
        lines += ["", f"{job}:"]
        for area in areas:
            area.register(add)
    parser.epilog = "\n".join([*lines[1:], "", _STATUS])
    return parser
