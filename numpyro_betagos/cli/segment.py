"""``betagos segment``: the change points and regimes of some columns of a table."""

import argparse

from numpyro_betagos.cli import series
from numpyro_betagos.cli.reading import add_text_options
from numpyro_betagos.cli.result_folder import checked_folder, write_folder

OUTPUTS = {
    "changes.tsv": "change_table",
    "observations.tsv": "table",
    "segments.tsv": "segments",
    "clusters.tsv": "clusters",
    "segmentation.png": "plot",
    "posterior.nc": "to_netcdf",
    "segmentation.npz": "save",
}
_SWITCHES = {
    "slopes": "whether each segment has a slope",
    "own_spread": "whether each segment has noise of its own size",
    "own_coefficients": "whether each regime has its own coefficients for the covariates",
    "log": "whether values are modelled by their logarithms",
    "recurrence": "whether a segment may return to an earlier regime",
    "outliers": "whether to set spikes aside and allow for heavy tails (default: yes)",
}
_NUMBERS = {
    "correlation": "that of the noise of neighbours, from 0 to 0.995",
    "run_length": "mean rows in a segment, before the data are seen",
    "dispersion": "times the Poisson or binomial variance that counts have",
}


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the ``segment`` command."""
    parser = commands.add_parser(
        "segment",
        help="find the change points and regimes of a series",
        description="Find where one or more columns of a CSV or TSV file change over time, "
        f"with nothing to tune. A long table gets a result for each id. "
        f"Writes {', '.join(OUTPUTS)}.",
    )
    parser.set_defaults(run=run)
    about = "column to segment; repeat it for several (default: the only candidate)"
    series.add_file_options(parser, "segments", action="append", help=about)

    add = parser.add_argument_group("data").add_argument
    kinds = ["values", "counts", "proportions", "categories"]
    add("--kind", choices=kinds, help="default: values, unless one of the next two is given")
    add("--exposure", metavar="NAME", help="column of what the counts were counted over")
    add("--trials", metavar="NAME", help="column of the trials behind each proportion")
    about = "column that explains part of the series, such as a price; repeat it for several"
    add("--covariate", "--covariates", metavar="NAME", action="append", default=[], help=about)

    add = parser.add_argument_group("several series in a long table").add_argument
    about = "column of ids; repeat it for several, or give '' for none (default: detected)"
    add("--by", metavar="NAME", action="append", help=about)
    add("--share-regimes", action="store_true", help="let the series have regimes in common")

    group = parser.add_argument_group("model (learned from the data unless given)")
    add, season = group.add_argument, group.add_mutually_exclusive_group().add_argument
    about = "length of a season, in usual steps between rows; repeat it for several"
    season("--period", type=float, metavar="X", action="append", help=about)
    season("--no-period", dest="period", action="store_const", const=False, help="no season")
    about = "how many earlier values each regime depends on, or which, as in 1,2,4"
    add("--lags", type=_lags, metavar="N", help=about)
    for name, text in _SWITCHES.items():
        add(f"--{name.replace('_', '-')}", action=argparse.BooleanOptionalAction, help=text)
    for name, text in _NUMBERS.items():
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=text)
    series.add_sampler_options(parser, 50, 250)
    add_text_options(parser)


def run(args: argparse.Namespace) -> int:
    """Read, segment and write."""
    from numpyro_betagos.tables.text import source_name

    data = series.read_input(
        args,
        columns=args.column or [],
        beside=series.given(args, ["exposure", "trials"]),
        covariates=args.covariate,
        by=args.by,
        can_split=True,
        as_text=args.kind == "categories",
    )
    if args.share_regimes and data.ids is None:
        raise ValueError("--share-regimes needs several series. Name the column of ids with --by.")
    folder = checked_folder(args, OUTPUTS)
    options = series.given(args, ["kind", "period", "lags", *_SWITCHES, *_NUMBERS])
    options |= series.given(args, series.SAMPLER_OPTIONS)
    options |= data.beside
    if data.covariates is not None:
        options["covariates"] = data.covariates
    if data.ids is not None:
        options |= {"by": data.ids, "share_regimes": args.share_regimes}
    with series.sampling(args, data.notes):
        from numpyro_betagos.segmenting.api import segment

        result = segment(data.y.squeeze(axis=1), progress_bar=not args.quiet, **options)
    write_folder(result, OUTPUTS, folder, args)
    if not args.quiet:
        print(f"Segmented {', '.join(map(repr, data.y.columns))} of {source_name(args.file)}.\n")
        print(f"{result.summary(prob=args.prob)}\n\nWrote {', '.join(OUTPUTS)} to {folder}")
    return 0


def _lags(text: str) -> int | list[int]:
    try:
        return [int(lag) for lag in text.split(",") if lag] if "," in text else int(text)
    except ValueError:
        problem = f"must be a count such as 4, or a list such as 1,2,4, not {text}"
        raise argparse.ArgumentTypeError(problem) from None
