"""``betagos monitor``: follow a fitted series through new values on standard input."""

import argparse

from numpyro_betagos.cli.series import at_least


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the ``monitor`` command."""
    parser = commands.add_parser(
        "monitor",
        help="watch new values for changes, as they arrive",
        description="Read new values from standard input, one row a line, and answer each at once "
        "with the chance of a recent change and the present regime. A bad line is reported and "
        "left out, and makes the exit code 2.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    about = "a saved segmentation, fit or monitor, or an output folder of segment or fit"
    add("result", metavar="RESULT", help=about)
    about = "keep the monitor in this file, and go on from it if it exists"
    add("--state", metavar="FILE", help=about)
    about = "a change is recent for this many values (default: 20)"
    add("--window", type=at_least(1), metavar="N", help=about)
    add("--num-particles", type=at_least(2), metavar="N", help="of a new monitor (default: 128)")
    add("--seed", type=at_least(0), metavar="N", help="of a new monitor (default: 0)")

    add = parser.add_argument_group("input with a header").add_argument
    about = "column of values; repeat it for several (default: as in the fit)"
    add("-c", "--column", metavar="NAME", action="append", help=about)
    for name in ("exposure", "trials", "weights"):
        add(f"--{name}", metavar="NAME", help=f"column of {name}, if the fit has them")
    add("--index", metavar="NAME", help="column of dates or labels; '' for none (default: a time)")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y (default: ISO 8601)")
    add = parser.add_argument_group("text format").add_argument
    add("--encoding", metavar="NAME", help="default: UTF-8")
    add("--delimiter", metavar="CHAR", help="one character, or tab, comma, semicolon or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")


def run(args: argparse.Namespace) -> int:
    """Answer each line."""
    from numpyro_betagos.cli.following import follow

    return 2 if follow(args) else 0
