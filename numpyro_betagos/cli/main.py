"""The entry point: choose a command, and turn failures into one-line messages."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from numpyro_betagos import __version__
from numpyro_betagos.caches.folders import configure_cache
from numpyro_betagos.cli import call, fit, monitor, segment

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        prog="betagos",
        description="Bayesian clustering and segmentation of ordered data with the Beta-GOS "
        "process.",
    )
    parser.add_argument("--version", action="version", version=f"betagos {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (segment, monitor, fit, call):
        module.add_parser(commands)
    for command in commands.choices.values():
        command.add_argument(
            "--no-cache", action="store_true", help="neither use nor keep compiled programs"
        )
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    args = build_parser().parse_args(argv)
    args.owns_process = argv is None
    if not args.owns_process:
        return _run(args)
    # Imports make many objects that last, and searching them takes seconds.
    gc.set_threshold(200_000, 10, 10)
    sys.setswitchinterval(0.0005)  # The threads that sample need the interpreter only briefly.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # They only bloat the programs.
    # JAX would take three quarters of a GPU at once, and leave too little for a second command.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    code = _run(args)
    gc.freeze()  # Python would search them once more at exit.
    return code


def _run(args: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name must not fail a run on a narrow terminal codec.
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            configure_cache(not args.no_cache)
            code = args.run(args)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit.
        return BROKEN_PIPE
    except (KeyboardInterrupt, Exception) as error:
        if args.debug:
            raise
        if _was_interrupted(error):
            print("\nbetagos: interrupted", file=sys.stderr)
            return INTERRUPTED
        print(f"betagos: error: {_describe(error)}", file=sys.stderr)
        return BAD_INPUT


def _was_interrupted(error: BaseException | None) -> bool:
    """Whether Ctrl-C is behind an error: compiled extensions wrap it in errors of their own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "out of memory. Use fewer chains or draws, or split the input."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}. Run again with --debug for a traceback."


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"betagos: warning: {message}", file=sys.stderr)
