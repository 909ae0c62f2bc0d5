"""``betagos fit``: the Normal model for one column of a table."""

import argparse
from typing import TYPE_CHECKING

from numpyro_betagos.cli import series
from numpyro_betagos.cli.reading import add_text_options
from numpyro_betagos.cli.result_folder import checked_folder, write_folder

if TYPE_CHECKING:
    from numpyro_betagos.process.distributions import BetaGOS

OUTPUTS = {
    "observations.tsv": "table",
    "segments.tsv": "segments",
    "clusters.tsv": "clusters",
    "fit.png": "plot",
    "posterior.nc": "to_netcdf",
    "fit.npz": "save",
}
_OPTIONS = (
    "base_loc",
    "base_scale",
    "noise_shape",
    "noise_scale",
    "df",
    "resolution",
    "max_clusters",
)


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the ``fit`` command."""
    parser = commands.add_parser(
        "fit",
        help="cluster and segment one ordered series",
        description="Fit the Beta-GOS Normal model to one column of a CSV or TSV file, in the "
        f"order of its dates. Writes {', '.join(OUTPUTS)}.",
    )
    parser.set_defaults(run=run)
    series.add_file_options(parser, "fit", help="column to fit (default: the only candidate)")

    group = parser.add_argument_group("prior (default: long memory, on the data's scale)")
    add, memory = group.add_argument, group.add_mutually_exclusive_group().add_argument
    memory("--theta", type=float, help="long memory: alpha[i] = theta + i (default: 1)")
    memory("--alpha", type=float, help="short memory: the same alpha at every position")
    add("--beta", type=float, help="larger values pair nearer neighbours (default: 1)")
    add("--innovation", type=float, metavar="P", help="chance of a fresh cluster (default: 0)")
    add("--persistence", type=float, metavar="P", help="chance of staying in a run (default: 0)")
    add("--base-loc", type=float, metavar="X", help="prior mean of the cluster levels")
    add("--base-scale", type=float, metavar="X", help="their prior standard deviation")
    add("--noise-shape", type=float, metavar="X", help="Inverse-Gamma shape of the noise variance")
    add("--noise-scale", type=float, metavar="X", help="its Inverse-Gamma scale")
    add("--df", type=float, metavar="X", help="Student-t noise, for outliers (default: Normal)")
    add("--resolution", type=float, metavar="X", help="spacing of rounded values; 0 if exact")

    series.add_sampler_options(parser, 500, 1000).add_argument(
        "--max-clusters",
        type=series.at_least(1),
        metavar="N",
        help="first cap; raised when reached",
    )
    add_text_options(parser)


def run(args: argparse.Namespace) -> int:
    """Read, fit and write."""
    from numpyro_betagos.tables.text import source_name

    data = series.read_input(args, columns=[] if args.column is None else [args.column])
    y = data.y.iloc[:, 0]
    folder = checked_folder(args, OUTPUTS)
    options = series.given(args, _OPTIONS + series.SAMPLER_OPTIONS)
    with series.sampling(args, data.notes):
        from numpyro_betagos.fitting.normal import fit

        result = fit(y, _prior(args, len(y)), progress_bar=not args.quiet, **options)
    write_folder(result, OUTPUTS, folder, args)
    if not args.quiet:
        print(f"Fitted column {y.name!r} of {source_name(args.file)}.\n")
        print(f"{result.summary(prob=args.prob)}\n\nWrote {', '.join(OUTPUTS)} to {folder}")
    return 0


def _prior(args: argparse.Namespace, length: int) -> "BetaGOS | None":
    from numpyro_betagos.process.distributions import BetaGOS

    if (args.theta, args.alpha, args.beta, args.innovation, args.persistence) == (None,) * 5:
        return None
    beta = 1.0 if args.beta is None else args.beta
    ways = series.given(args, ["innovation", "persistence"])
    if args.alpha is not None:
        return BetaGOS(args.alpha, beta, length, **ways)
    theta = 1.0 if args.theta is None else args.theta
    return BetaGOS.long_memory(length, theta, beta, **ways)
