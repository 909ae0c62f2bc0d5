"""What the commands for one series share: their options, and their way from file to folder."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from numpyro_betagos.cli.reading import text_options

if TYPE_CHECKING:
    from numpyro_betagos.series_reader.read import SeriesFile

SAMPLER_OPTIONS = "num_warmup", "num_samples", "num_chains", "seed", "thinning", "sweep"


def add_file_options(parser: argparse.ArgumentParser, suffix: str, **column: Any) -> None:
    """Add the input and the output. ``column`` describes the option that names the data."""
    add = parser.add_argument
    about = "a text table, gzipped or not; - or nothing for standard input"
    add("file", metavar="FILE", nargs="?", help=about)
    add("-c", "--column", metavar="NAME", **column)
    add("--index", metavar="NAME", help="column of dates or labels; '' for none, in file order")
    add("--date-format", metavar="FORMAT", help="format of the dates, such as %%d/%%m/%%Y")
    about = "keep the rows with this text in this column, if the file holds several series"
    add("--where", metavar="NAME=TEXT", type=_condition, action="append", default=[], help=about)
    add("-o", "--output", metavar="DIR", help=f"output folder (default: NAME_{suffix}, after FILE)")
    add("--overwrite", action="store_true", help="replace existing output files")
    add("--prob", type=_probability, default=0.9, help="mass of credible intervals (default: 0.9)")
    add("-q", "--quiet", action="store_true", help="print only notes, warnings and errors")
    parser.set_defaults(suffix=suffix)


def add_sampler_options(
    parser: argparse.ArgumentParser, warmup: int, samples: int
) -> argparse._ArgumentGroup:
    """Add ``SAMPLER_OPTIONS``, with these defaults in their help, and return their group."""
    group = parser.add_argument_group("sampler")

    def add(flag: str, least: int, text: str) -> None:
        group.add_argument(flag, type=at_least(least), metavar="N", help=text)

    add("--num-warmup", 0, f"discarded iterations (default: {warmup})")
    add("--num-samples", 1, f"later iterations (default: {samples})")
    add("--num-chains", 1, "chains (default: 4)")
    add("--seed", 0, "random seed (default: 0)")
    add("--thinning", 1, "keep every Nth draw")
    group.add_argument(
        "--sweep", choices=["auto", "serial", "parallel"], help="default: parallel on a GPU or TPU"
    )
    return group


def read_input(args: argparse.Namespace, **roles: Any) -> "SeriesFile":
    """Read the file, or a pipe. ``roles`` are the command's own arguments of ``read_series``."""
    from numpyro_betagos.series_reader.read import read_series
    from numpyro_betagos.tables.read import TextOptions

    if args.file is None and sys.stdin.isatty():  # Do not wait for a table to be typed.
        raise ValueError("Name a FILE, or pipe a table into the command.")
    args.file = "-" if args.file is None else args.file
    labels = given(args, ["index", "date_format", "where"])
    return read_series(args.file, TextOptions(**text_options(args)), **labels, **roles)


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named options that the user set."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


@contextmanager
def sampling(args: argparse.Namespace, notes: list[str]) -> Iterator[None]:
    """Print the notes, and keep back the warnings that the summary will repeat."""
    for note in notes:
        print(f"betagos: note: {note}", file=sys.stderr)

    from numpyro_betagos.posterior import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("always" if args.quiet else "ignore", ConvergenceWarning)
        yield


def at_least(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, not {text}")
        return int(text)

    return integer


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"must be a column and its text, as in id=A, not {text}")
    return name, value.strip()


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must lie between 0 and 1, such as 0.9, not {text}")
