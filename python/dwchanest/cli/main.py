"""The `dwchanest` command: picks a command, runs it, and turns every fault into one message.

A command is a module of this package with a docstring, `add_arguments(parser)` and
`run(args) -> int`. It is imported only when it is asked for.
"""

import argparse
import errno
import importlib
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import dwchanest
from dwchanest.cli.output import results_only, tell

COMMANDS = {
    "loopback": "run the whole flowgraph on a simulated channel",
    "estimate": "find the paths in a recording, or in measured channel matrices",
    "simulate": "write a recording of a simulated channel as SigMF",
    "transmit": "write a sounding's waveform as SigMF",
    "export-beams": "write a sounding's beams as a table of phases",
    "design": "design a sounding, or assess one",
    "calibrate": "learn the errors of RF chains and elements",
    "sweep": "compare methods over many trials",
    "bench": "measure speed, memory and accuracy together",
    "doctor": "check the installation, and say how to mend it",
}
FAILED = 1
# As a shell reports a process that these signals ended.
INTERRUPTED = 128 + signal.SIGINT
PIPE_CLOSED = 128 + getattr(signal, "SIGPIPE", 13)  # Windows has no such signal.

_GET_GNU_RADIO = (
    "this command needs GNU Radio 3.10, which this Python cannot import. Install it from your "
    "system (sudo apt install gnuradio) or from conda-forge, not from PyPI, and use a Python that "
    "sees it; `dwchanest doctor` checks the set-up"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the program's own, and return its exit status."""
    is_program = argv is None
    if is_program:
        _prepare_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            status = _run(sys.argv[1:] if argv is None else list(argv), is_program)
    except KeyboardInterrupt:
        tell("interrupted")
        status = INTERRUPTED
    except BrokenPipeError:
        status = PIPE_CLOSED
    except Exception as error:
        if os.environ.get("DWCHANEST_DEBUG"):
            raise
        tell(f"error: {_explain(error)}")
        status = FAILED
    if is_program and status:
        _leave_promptly(status)
    return status


def _run(argv: list[str], is_program: bool) -> int:
    parser = argparse.ArgumentParser(prog="dwchanest", description=dwchanest.__doc__)
    parser.add_argument("--version", action="version", version=f"%(prog)s {dwchanest.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    parsers = {
        name: commands.add_parser(name, help=summary, allow_abbrev=False)
        for name, summary in COMMANDS.items()
    }
    if not argv or argv[0].startswith("-"):
        parser.parse_args(argv)
        parser.print_help()
        return 0
    from dwchanest.model.checks import one_of  # NumPy loads slowly: Ctrl-C must be handled by now

    name = one_of("command", argv[0], COMMANDS)
    module = importlib.import_module(f"dwchanest.cli.{name.replace('-', '_')}")
    command = parsers[name]
    command.description = module.__doc__
    command.formatter_class = argparse.RawDescriptionHelpFormatter
    # Before Python 3.13, argparse takes -5e-9 for an option.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    module.add_arguments(command)
    args = command.parse_args(argv[1:])
    with results_only(for_good=is_program) if getattr(args, "json", False) else nullcontext():
        status: int = module.run(args)
    sys.stdout.flush()
    return status


def _explain(error: Exception) -> str:
    if isinstance(error, ImportError) and re.match(r"(gnuradio|pmt)\b", error.name or ""):
        return _GET_GNU_RADIO
    if isinstance(error, OSError) and error.strerror:
        cause = error.strerror[0].lower() + error.strerror[1:]
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause += "; free some space, or write to another disk"
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, MemoryError):
        return "out of memory; use fewer elements, symbols, pilots or workers"
    if isinstance(error, ValueError | OSError | RuntimeError | ImportError):
        return str(error)
    return (
        f"{type(error).__name__}: {error}. This is a fault in dwchanest: "
        "set DWCHANEST_DEBUG=1 for a traceback to report"
    )


def _prepare_process() -> None:
    """Let `kill` end a run as Ctrl-C does, and let any terminal print any name."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 (open until the end)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


def _leave_promptly(status: int) -> None:
    """Files are closed by now, so do not wait for busy workers or write again to a dead pipe."""
    with suppress(OSError):
        sys.stdout.flush()
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if sum(not thread.daemon for thread in threading.enumerate()) > 1:
        os._exit(status)
