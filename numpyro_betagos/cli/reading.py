"""Command-line options that say how to read input."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

    from numpyro_betagos.copynumber.cohort.stores import NewStore

_COLUMNS = {
    "sample": "sample names, in a long table",
    "chrom": "chromosomes",
    "start": "starts, or single positions",
    "end": "ends",
    "value": "measurements",
    "weight": "bin weights",
    "gene": "gene names",
    "depth": "read depths",
    "gc": "GC content",
    "mappability": "mappability",
    "baf": "B-allele fractions",
    "genotype": "inherited genotypes",
    "allele_depth": "the reads behind each fraction",
}


def add_text_options(parser: argparse.ArgumentParser) -> None:
    """Add the options about a file's text, which every command shares."""
    group = parser.add_argument_group("text format (detected unless given)")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    group.add_argument(
        "--delimiter", metavar="CHAR", help="one character, or tab, comma, semicolon or space"
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument(
        "--header-line", type=int, metavar="N", help="line of the column names; 0 if there is none"
    )


def text_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of :func:`add_text_options`, as keyword arguments."""
    return {key: getattr(args, key) for key in ("encoding", "delimiter", "decimal", "header_line")}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the input files of ``betagos call`` and the options that describe them."""
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="bins from CNVkit, GATK, QDNAseq, ichorCNA, Control-FREEC, PennCNV, WisecondorX, "
        "mosdepth, Agilent or IGV; bedGraph, WIG, or a long or wide table; allele counts from "
        "snp-pileup, GATK or a VCF; gzipped or not",
    )
    group = parser.add_argument_group("input (columns are recognised by name unless given)")
    group.add_argument(
        "--scale",
        choices=["log2", "log10", "ratio", "copy-number", "depth"],
        help="scale of the measurements (default: the format's, or log2, checked)",
    )
    group.add_argument(
        "--coordinates",
        choices=["0-based", "1-based"],
        help="0-based is half-open, 1-based is closed (default: as the format says)",
    )
    group.add_argument(
        "--samples",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="samples to call; in a wide table, their columns (default: all)",
    )
    for role, content in _COLUMNS.items():
        group.add_argument(
            f"--{role.replace('_', '-')}-column", metavar="NAME", help=f"column of {content}"
        )
    add_text_options(parser)


def read_inputs(args: argparse.Namespace, new_store: "NewStore") -> Iterator["DataFrame"]:
    """Read the input files as the options say, and give tables that hold whole samples."""
    from numpyro_betagos.copynumber.readers.profiles import read_by_sample, read_profiles
    from numpyro_betagos.copynumber.readers.tidy import ContentOptions
    from numpyro_betagos.tables.read import TextOptions

    named = {role: getattr(args, f"{role}_column") for role in _COLUMNS}
    reading = ContentOptions(
        args.scale,
        {role: name for role, name in named.items() if name is not None},
        args.samples,
        None if args.coordinates is None else args.coordinates == "0-based",
    )
    if len(args.inputs) == 1:
        yield read_profiles(args.inputs, **reading._asdict(), **text_options(args))
    else:
        files, options = list(map(Path, args.inputs)), TextOptions(**text_options(args))
        yield from read_by_sample(files, reading, options, new_store())
