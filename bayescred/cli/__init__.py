"""The command line: arguments in, tables out, and an exit status."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

from bayescred.cli.arguments import BAD_INPUT, INTERRUPTED
from bayescred.cli.output import plain_warnings, tell
from bayescred.cli.parser import build_parser
from bayescred.errors import ConvergenceWarning, InputError, ResultWarning

_OBJECTS_A_COLLECTION = 100_000


def _print_any_text() -> None:
    """CSV is UTF-8 wherever it goes, like the files that are saved. A terminal shows what it can."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input, 3 for an unconverged fit, 130 after Ctrl-C."""
    _print_any_text()
    try:
        options = vars(build_parser().parse_args(argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv is None:
        # Importing makes a great many objects and no garbage, and a process that is ending needs no tidying.
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = plain_warnings()
            for category in (ConvergenceWarning, ResultWarning):
                warnings.simplefilter("always", category)
            status = options.pop("command")(**options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has what it wanted. Python flushes stdout again on exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("Interrupted.")
        return INTERRUPTED
    return status or 0
