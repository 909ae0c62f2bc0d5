"""The options of ``betagos call``."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from numpyro_betagos.cli.reading import add_reading_options
from numpyro_betagos.cli.series import given

_THRESHOLDS = {
    "threshold": "log2 distance from neutral that makes a gain or loss (default: half a copy in "
    "this sample; without purity and ploidy at most 0.15; --paper: 0.1)",
    "min_probability": "share of draws that a call must exceed (0.5; --paper: 0.7)",
    "amplification_floor": "distance above neutral that makes a focal amplification (0.8, or by "
    "copy number; --paper: 0)",
    "amplification_ceiling": "the same for a broad one (1.17, or by copy number; --paper: inf)",
    "amplification_sd": "put both at this many standard deviations above the sample's gains, "
    "between floor and ceiling (--paper: 2)",
    "deep_threshold": "distance below neutral that makes a deep deletion (1.3, or by copy number)",
    "region_fraction": "share of its probes that makes a region altered (0.5)",
    "credible_mass": "mass of the credible intervals (0.95)",
    "segment_penalty": "squared z-score of a breakpoint, over log(probes); lower keeps more (5)",
    "segment_step": "noise units to add to the least step between segments (0)",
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


def add_call_options(parser: argparse.ArgumentParser) -> None:
    """Add every option of the command."""
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="folder for the results")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    add(
        "--resume",
        action="store_true",
        help="continue the run in DIR, or call it again with other calling options",
    )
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
        help="hg19, GRCh37, hg38 or GRCh38, for the chromosomes' ends and shared regions",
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

    add = parser.add_argument_group("from depths to ratios").add_argument
    add(
        "--normal",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="one normal sample or several, in the same bins: files, or samples of the input",
    )
    for flag, text in [("--gc", "GC content"), ("--mappability", "mappability")]:
        add(flag, type=Path, metavar="FILE", help=f"a WIG or BED track of {text} to correct for")
    add = parser.add_argument_group("alleles (any in the input are used unasked)").add_argument
    for flag, text in [
        ("--alleles", "the samples' allele fractions or counts, if they are in files of their own"),
        ("--normal-alleles", "those of their matched normals: files, or samples of --alleles"),
    ]:
        add(flag, nargs="+", action="extend", metavar="FILE", help=text)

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
        (
            "--purity",
            "SHARE",
            "the share of tumour cells; with --ploidy, calls follow whole copy numbers",
        ),
        (
            "--ploidy",
            "COPIES",
            "their mean copy number (default: from alleles, or else candidates are ranked)",
        ),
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


def said_of_samples(args: argparse.Namespace, names: list[str]) -> dict[str, dict[str, object]]:
    """The options that may differ between the samples, each by the samples' names."""
    sexes = {key: _by_sample(getattr(args, key), names, str) for key in ("sex", "reference_sex")}
    return sexes | {
        key: _by_sample(getattr(args, key), names, partial(_number, _flag(key)))
        for key in ("neutral", "purity", "ploidy")
    }


def shared_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of ``call`` that say how to analyse every sample."""
    settings = given(args, [*_THRESHOLDS, *_MODEL, "sweep", "genome"])
    if args.memory is not None:
        if not 0 < args.memory < math.inf:
            raise ValueError(f"--memory must be a positive number of GiB, not {args.memory}.")
        settings["memory_budget"] = math.ceil(args.memory * 2**30)
    return settings | {"paper": args.paper, "regions": args.regions}


def excluded(args: argparse.Namespace) -> list[str]:
    """The names and patterns of the contigs to leave out."""
    return [name for item in args.exclude for name in item.split(",") if name]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _by_sample(
    items: list[str], names: list[str], parse: Callable[[str], object]
) -> dict[str, object]:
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
