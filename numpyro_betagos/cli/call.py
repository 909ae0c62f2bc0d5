"""``betagos call``: copy-number calls from files."""

import argparse
import errno
import sys
from collections.abc import MutableMapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpyro_betagos.cli.call_options import (
    add_call_options,
    excluded,
    said_of_samples,
    shared_options,
)
from numpyro_betagos.cli.plot_pool import plot_pool
from numpyro_betagos.cli.reading import read_inputs
from numpyro_betagos.cores import cores

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame

    from numpyro_betagos.copynumber.cohort.collect import Collected
    from numpyro_betagos.copynumber.result import Calls

_SOME_SAMPLES_FAILED = 1
_CHECKPOINTS = "checkpoints"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the subcommand. Heavy imports wait for ``run``, so that ``--help`` answers at once."""
    parser = subparsers.add_parser(
        "call",
        help="call copy-number losses, gains and amplifications",
        description="Segment copy-number profiles and call losses, gains and amplifications.",
        epilog="Exit status: 0 if every sample was called, 1 if only some were, 2 on an error.",
    )
    parser.set_defaults(run=run)
    add_call_options(parser)


def run(args: argparse.Namespace) -> int:
    """Call the inputs, write the folder and return the exit status."""
    if args.output.exists() and not args.output.is_dir():
        raise NotADirectoryError(f"{args.output} is a file. Give a folder to --output.")
    try:
        with ExitStack() as stack:
            is_shared = args.owns_process and args.plots != "none"
            pool = stack.enter_context(plot_pool(cores() if is_shared else 1))
            calls, written = _call_and_write(args, stack, pool)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(
            f"Cannot write {error.filename or args.output}: {error.strerror}. Finished samples are "
            "kept: make room, then repeat the command with --resume."
        ) from error
    print(f"{calls.summary()}\nWrote {len(written)} files to {args.output}")
    return _SOME_SAMPLES_FAILED if calls.failed else 0


def _call_and_write(
    args: argparse.Namespace, stack: ExitStack, pool: Executor | None
) -> tuple["Calls", list[Path]]:
    from numpyro_betagos.copynumber.cohort.checkpoints import MANIFEST
    from numpyro_betagos.copynumber.cohort.companions import Companions
    from numpyro_betagos.copynumber.cohort.intake import take_in
    from numpyro_betagos.copynumber.cohort.plan import plan_run
    from numpyro_betagos.copynumber.cohort.stores import Shelf
    from numpyro_betagos.copynumber.output.folder import refuse_taken

    def new_store() -> MutableMapping[Any, Any]:
        """A single file has to fit in memory anyway."""
        return {} if len(args.inputs) == 1 else stack.enter_context(closing(Shelf()))

    def read(path: Path) -> "DataFrame":
        """A normal is read as the inputs are, but whole."""
        own = argparse.Namespace(**vars(args) | {"inputs": [path], "samples": None})
        return next(iter(read_inputs(own, dict)))

    companions = Companions(
        args.normal, args.gc, args.mappability, args.alleles, args.normal_alleles, read
    )
    if args.samples:
        args.samples += companions.named_normals
    checkpoint = args.output / _CHECKPOINTS
    parts = read_inputs(args, new_store)
    cohort = take_in(parts, excluded(args), args.drop_low_coverage, new_store, companions)
    replace = args.overwrite or (args.resume and (checkpoint / MANIFEST).exists())
    if not replace:
        refuse_taken(args.output, list(cohort.sizes))
    with _connect(args.scheduler) as client:
        plan = plan_run(
            cohort,
            said_of_samples(args, cohort.names),
            checkpoint=checkpoint,
            resume=args.resume,
            overwrite=args.overwrite,
            **shared_options(args),
        )
        if client is None and not args.resume:
            plan.prepare_sampler()
        from numpyro_betagos.copynumber.cohort.pipeline import call_cohort

        found = call_cohort(plan, new_store(), client, progress=not args.quiet)
    found = found.centred() if args.centre else found
    if not args.quiet:
        print("Writing tables and plots", file=sys.stderr)
    return found.overview, _write(found, args, replace, pool)


def _write(
    found: "Collected", args: argparse.Namespace, overwrite: bool, pool: Executor | None
) -> list[Path]:
    from numpyro_betagos.copynumber.output.folder import write_folder

    try:
        how = args.output, overwrite, args.plots, args.seg_format
        return write_folder(found.overview, found.by_sample(), *how, pool)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise
        raise OSError(
            f"Could not write every file ({type(error).__name__}: {error}). Finished samples are "
            "kept: mend the cause, or add --plots none if it is a plot, and repeat the command "
            "with --resume."
        ) from error


def _connect(address: str | None) -> AbstractContextManager["Client | None"]:
    if address is None:
        return nullcontext()
    from numpyro_betagos.copynumber.cohort.cluster import import_distributed

    try:
        return import_distributed().Client(address, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Check that it runs, and its address."
        ) from error
