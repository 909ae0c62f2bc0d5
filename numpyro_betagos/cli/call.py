"""``betagos call``: copy-number calls from files."""

import argparse
import errno
import math
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from numpyro_betagos.cli.reading import add_reading_options, read_inputs

_SOME_SAMPLES_FAILED = 1
_CHECKPOINTS = "checkpoints"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_THRESHOLDS = {
    "threshold": "log2 distance from neutral that makes a gain or loss (0.15; --paper: 0.1)",
    "min_probability": "share of draws that a call must exceed (0.5; --paper: 0.7)",
    "amplification_sd": "standard deviations above the gains that make an amplification (2)",
    "amplification_floor": "no amplification lies nearer to neutral (0.8; --paper: 0)",
    "amplification_ceiling": "any level farther above neutral is one (1.5; --paper: inf)",
    "deep_threshold": "distance below neutral that makes a loss a deep deletion (1.3)",
    "region_fraction": "share of its probes that makes a region altered (0.5)",
    "credible_mass": "mass of the credible intervals (0.95)",
    "segment_penalty": "squared error that a breakpoint must save; lower keeps shorter segments",
    "segment_step": "least step between segments, in noise units; lower keeps fainter ones",
    "compression": "log2 step between one X and two on this platform (default: weighed per sample)",
}
_MODEL = {
    "alpha": (float, "first shape of the Beta weights; gives a model without waves"),
    "beta": (float, "second shape of the Beta weights; likewise"),
    "innovation": (float, "prior probability that a probe opens a new level (default: learned)"),
    "df": (float, "degrees of freedom of the Student-t noise; inf for Gaussian"),
    "num_warmup": (int, "iterations discarded from each chain"),
    "num_samples": (int, "draws kept from each chain"),
    "num_chains": (int, "chains for each sample"),
    "seed": (int, "the same seed gives the same result"),
}


def add_parser(subparsers: Any) -> None:
    """Add the subcommand. Heavy imports wait for ``run``, so that ``--help`` answers at once."""
    parser = subparsers.add_parser(
        "call",
        help="call copy-number losses, gains and amplifications",
        description="Segment copy-number profiles and call losses, gains and amplifications.",
        epilog="Exit status: 0 if every sample was called, 1 if only some were, 2 on an error.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="folder for the results")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    add("--resume", action="store_true", help="continue a stopped run in DIR")
    add(
        "--paper",
        action="store_true",
        help="use the paper's own model and thresholds; the neutral level and the amplification "
        "cutoff are taken once a sample, not in each iteration as in the paper",
    )
    add(
        "--regions",
        type=Path,
        metavar="BED",
        help="regions to test in every sample: BED or a Picard interval list",
    )
    add(
        "--genome",
        metavar="BUILD",
        help="hg19, GRCh37, hg38 or GRCh38, to allow for pseudoautosomal regions",
    )
    add(
        "--exclude",
        action="append",
        default=[],
        metavar="CONTIGS",
        help="contigs to leave out, with commas: names, patterns like '*_random', or non-primary",
    )
    add("--drop-low-coverage", action="store_true", help="leave out every bin without reads")
    add(
        "--centre",
        "--center",
        action="store_true",
        help="subtract each sample's neutral level from the output",
    )
    add(
        "--seg-format",
        choices=["igv", "gistic", "cbioportal"],
        default="igv",
        help="what segments.seg is for (default: igv)",
    )
    add(
        "--plots",
        choices=["auto", "all", "genome", "none"],
        default="auto",
        help="auto: each genome and the 24 chromosomes with the strongest calls (default); "
        "all: every chromosome",
    )
    add("-q", "--quiet", action="store_true", help="show no progress")
    add_reading_options(parser)

    add = parser.add_argument_group(
        "samples (repeat with SAMPLE=VALUE for single ones)"
    ).add_argument
    for flag, value, text in [
        ("--sex", "SEX", "female or male (default: guessed from X and Y, and reported)"),
        (
            "--reference-sex",
            "SEX",
            "the same for the reference; CNVkit's is female unless built with -y",
        ),
        ("--neutral", "LOG2", "the neutral level (default: estimated for each sample)"),
        ("--purity", "SHARE", "the share of tumour cells; with --ploidy, gives whole copy numbers"),
        ("--ploidy", "COPIES", "their mean copy number (default: candidate pairs are ranked)"),
    ]:
        add(flag, action="append", default=[], metavar=f"[SAMPLE=]{value}", help=text)
    add = parser.add_argument_group("calls").add_argument
    for name, text in _THRESHOLDS.items():
        add(_flag(name), type=float, metavar="X", help=text)
    add = parser.add_argument_group("model and sampler").add_argument
    for name, (kind, text) in _MODEL.items():
        add(_flag(name), type=kind, metavar="N" if kind is int else "X", help=text)
    add = parser.add_argument_group("resources").add_argument
    add("--sweep", choices=["auto", "serial", "parallel"], help="default: parallel on a GPU or TPU")
    add("--memory", type=float, metavar="GIB", help="memory budget of one batch of chains")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, not the local cores")


def run(args: argparse.Namespace) -> int:
    """Call the inputs, write the folder and return the exit status."""
    from numpyro_betagos.copynumber.api import call
    from numpyro_betagos.copynumber.cohort.checkpoints import MANIFEST
    from numpyro_betagos.copynumber.output.folder import refuse_taken

    checkpoint = args.output / _CHECKPOINTS
    if args.output.exists() and not args.output.is_dir():
        raise NotADirectoryError(f"{args.output} is a file. Give a folder to --output.")
    probes = read_inputs(args)
    names = probes.table["sample"].unique().tolist()
    replace = args.overwrite or (args.resume and (checkpoint / MANIFEST).exists())
    if not replace:
        refuse_taken(args.output, names)
    try:
        with _connect(args.scheduler) as client:
            calls = call(
                probes,
                paper=args.paper,
                regions=args.regions,
                sex=_by_sample(args.sex, names, str),
                reference_sex=_by_sample(args.reference_sex, names, str),
                neutral=_by_sample(args.neutral, names, partial(_number, "--neutral")),
                purity=_by_sample(args.purity, names, partial(_number, "--purity")),
                ploidy=_by_sample(args.ploidy, names, partial(_number, "--ploidy")),
                exclude=[name for item in args.exclude for name in item.split(",") if name],
                drop_low_coverage=args.drop_low_coverage,
                client=client,
                checkpoint=checkpoint,
                resume=args.resume,
                overwrite=args.overwrite,
                progress=not args.quiet,
                **_settings(args),
            )
        calls = calls.centred() if args.centre else calls
        if not args.quiet:
            print("Writing tables and plots", file=sys.stderr)
        written = _write(calls, args, replace)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(
            f"Cannot write {error.filename or args.output}: {error.strerror}. Finished samples are "
            "kept: make room, then repeat the command with --resume."
        ) from error
    print(f"{calls.summary()}\nWrote {len(written)} files to {args.output}")
    return _SOME_SAMPLES_FAILED if calls.failed else 0


def _write(calls: Any, args: argparse.Namespace, overwrite: bool) -> list[Path]:
    try:
        return calls.write(
            args.output, overwrite=overwrite, plots=args.plots, seg_format=args.seg_format
        )
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise
        raise OSError(
            f"Could not write every file ({type(error).__name__}: {error}). Finished samples are "
            "kept: mend the cause, or add --plots none if it is a plot, and repeat the command "
            "with --resume."
        ) from error


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = {name: getattr(args, name) for name in [*_THRESHOLDS, *_MODEL, "sweep", "genome"]}
    if args.memory is not None:
        if not 0 < args.memory < math.inf:
            raise ValueError(f"--memory must be a positive number of GiB, not {args.memory}.")
        settings["memory_budget"] = math.ceil(args.memory * 2**30)
    return {name: value for name, value in settings.items() if value is not None}


def _by_sample(items: list[str], names: list[str], parse: Callable[[str], Any]) -> dict[str, Any]:
    """A bare value holds for all samples, except those that are named."""
    common, named = {}, {}
    for item in items:
        name, equals, value = item.rpartition("=")
        if equals:
            named[name] = parse(value)
        else:
            common = dict.fromkeys(names, parse(value))
    return common | named


def _number(flag: str, text: str) -> float:
    try:
        if math.isfinite(level := float(text)):
            return level
    except ValueError:
        pass
    raise ValueError(f"{flag} must be a finite number, not {text!r}.")


def _connect(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    from numpyro_betagos.copynumber.cohort.cluster import import_distributed

    try:
        return import_distributed().Client(address, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Check that it runs, and its address."
        ) from error
