"""``betagos fit``: the Normal model for one column of a table."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpyro_betagos.cli.fit_folder import OUTPUTS, write_fit_folder
from numpyro_betagos.cli.reading import add_text_options, text_options

_MODEL_OPTIONS = ("base_loc", "base_scale", "noise_shape", "noise_scale", "df")
_SAMPLER_OPTIONS = (
    "num_warmup",
    "num_samples",
    "num_chains",
    "seed",
    "max_clusters",
    "thinning",
    "sweep",
)


def add_parser(commands: Any) -> None:
    """Add the ``fit`` command."""
    parser = commands.add_parser(
        "fit",
        help="cluster and segment one ordered series",
        description="Fit the Beta-GOS Normal model to one column of a CSV or TSV file, in file "
        f"order. Writes {', '.join(OUTPUTS)}.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("file", metavar="FILE", help="a text table, gzipped or not")
    add("-c", "--column", metavar="NAME", help="column to fit (default: the only candidate)")
    add("--index", metavar="NAME", help="column of labels such as dates; '' for none")
    add("--date-format", metavar="FORMAT", help="format of the labels, such as %%d/%%m/%%Y")
    add("-o", "--output", metavar="DIR", help="output folder (default: NAME_fit, after FILE)")
    add("--overwrite", action="store_true", help="replace existing output files")
    add("--prob", type=_probability, default=0.9, help="mass of credible intervals (default: 0.9)")
    add("-q", "--quiet", action="store_true", help="print only notes, warnings and errors")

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

    add = parser.add_argument_group("sampler").add_argument
    add("--num-warmup", type=_at_least(0), metavar="N", help="discarded iterations (default: 500)")
    add("--num-samples", type=_at_least(1), metavar="N", help="later iterations (default: 1000)")
    add("--num-chains", type=_at_least(1), metavar="N", help="chains (default: 4)")
    add("--seed", type=_at_least(0), metavar="N", help="random seed (default: 0)")
    add("--max-clusters", type=_at_least(1), metavar="N", help="first cap; raised when reached")
    add("--thinning", type=_at_least(1), metavar="N", help="keep every Nth draw")
    add("--sweep", choices=["auto", "serial", "parallel"], help="default: parallel on a GPU or TPU")
    add_text_options(parser)


def run(args: argparse.Namespace) -> int:
    """Read, fit and write."""
    from numpyro_betagos.files import refuse_existing
    from numpyro_betagos.tables.read import TextOptions
    from numpyro_betagos.tables.series import read_series

    y, notes = read_series(
        args.file,
        TextOptions(**text_options(args)),
        column=args.column,
        index=args.index,
        date_format=args.date_format,
    )
    stem = Path(re.sub(r"(?i)\.(b?gz|bz2|xz)$", "", args.file)).stem
    folder = Path(args.output or f"{stem}_fit")
    _check_folder(folder, Path(args.file))
    if not args.overwrite:
        refuse_existing(folder / name for name in OUTPUTS)
    for note in notes:
        print(f"betagos: note: {note}", file=sys.stderr)

    from numpyro_betagos import fit
    from numpyro_betagos.posterior import ConvergenceWarning

    given = {key: getattr(args, key) for key in _MODEL_OPTIONS + _SAMPLER_OPTIONS}
    with warnings.catch_warnings():
        warnings.simplefilter("always" if args.quiet else "ignore", ConvergenceWarning)
        result = fit(
            y,
            _prior(args, len(y)),
            progress_bar=not args.quiet,
            **{key: value for key, value in given.items() if value is not None},
        )
    write_fit_folder(result, folder, args.prob, args.overwrite)
    if not args.quiet:
        print(f"Fitted column {y.name!r} of {args.file}.\n\n{result.summary(prob=args.prob)}\n")
        print(f"Wrote {', '.join(OUTPUTS)} to {folder}")
    return 0


def _prior(args: argparse.Namespace, length: int) -> Any:
    from numpyro_betagos import BetaGOS

    if (args.theta, args.alpha, args.beta, args.innovation, args.persistence) == (None,) * 5:
        return None
    beta = 1.0 if args.beta is None else args.beta
    ways: dict[str, Any] = {
        "innovation": args.innovation or 0,
        "persistence": args.persistence or 0,
    }
    if args.alpha is not None:
        return BetaGOS(args.alpha, beta, length, **ways)
    theta = 1.0 if args.theta is None else args.theta
    return BetaGOS.long_memory(length, theta, beta, **ways)


def _check_folder(folder: Path, source: Path) -> None:
    """Fail now for what would otherwise fail after sampling."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder. Choose another with -o.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is not writable. Choose another folder with -o.")
    for path in (folder / name for name in OUTPUTS):
        if path.exists() and (path.is_dir() or path.samefile(source)):
            raise FileExistsError(f"{path} is a folder or the input. Choose another place with -o.")


def _at_least(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, not {text}")
        return int(text)

    return integer


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must lie between 0 and 1, such as 0.9, not {text}")
