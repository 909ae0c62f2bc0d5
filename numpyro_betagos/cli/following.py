"""The work of ``betagos monitor``: from lines to updates, and from updates to lines."""

import argparse
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from numpyro_betagos.cli.series import given
from numpyro_betagos.files import safe_text
from numpyro_betagos.posterior.monitoring.monitor import Monitor
from numpyro_betagos.posterior.result import Fit
from numpyro_betagos.posterior.saving.archive import saved_class
from numpyro_betagos.posterior.summaries.matching import UNMATCHED
from numpyro_betagos.segmenting.result import Segmentation
from numpyro_betagos.series_reader.stream import Cell, RowReader, arriving_lines
from numpyro_betagos.tables.read import TextOptions

_ZONE = re.compile(r":[\d.,]+ ?(Z|UTC|[+-][\d:]+)$")
_IN_FOLDERS = "segmentation.npz", "fit.npz"


class _Line(NamedTuple):
    number: int
    label: str | None
    fields: list[Cell]


def follow(args: argparse.Namespace) -> int:
    """Answer standard input to its end, and return the number of bad lines."""
    options = TextOptions(**given(args, ["encoding", "delimiter", "decimal"]))
    follower = _Follower(_opened(args), args, options)
    follower.keep()  # A file that cannot be written should not wait for the first value.
    for lines in arriving_lines(sys.stdin.buffer, args.encoding):  # type: ignore[arg-type]
        before = follower.monitor.position
        follower.answer(list(follower.parsed(lines)))
        if follower.monitor.position > before:
            follower.keep()
    return follower.faults


def _opened(args: argparse.Namespace) -> Monitor:
    path = Path(args.result)
    if path.is_dir():
        path = next((path / name for name in _IN_FOLDERS if (path / name).exists()), path)
    if (kind := saved_class(path)) == "Monitor":
        monitor = Monitor.load(path)
    elif kind == "Segmentations":
        raise ValueError(f"{path} holds several series. Segment the one to monitor by itself.")
    else:
        result = Fit.load(path) if kind == "Fit" else Segmentation.load(path)
        monitor = result.monitor(**given(args, ["num_particles", "seed"]))
    if args.state is not None and Path(args.state).exists():
        monitor = Monitor.load(args.state, like=monitor)
    monitor.window = args.window or monitor.window
    return monitor


class _Follower:
    def __init__(self, monitor: Monitor, args: argparse.Namespace, options: TextOptions) -> None:
        self.monitor, self.args, self.intake = monitor, args, monitor._watch.intake
        fitted = self.intake.columns or [self.intake.name]
        if len(columns := args.column or fitted) != len(fitted):
            raise ValueError(f"The fit has the columns {fitted}. Give --column once for each.")
        sizes = given(args, ["exposure", "trials", "weights"])
        if other := set(sizes) - {self.intake.size_name}:
            raise ValueError(f"The fit has no {other.pop()}. Leave that option out.")
        if self.intake.size_name and self.intake.usual_size is None:
            sizes.setdefault(self.intake.size_name, self.intake.size_name)
        self.width, self.sizes = len(columns), list(sizes)
        names = [*columns, *sizes.values(), *(self.intake.regressors or ())]
        self.reader = RowReader(names, self.intake.categories or (), args.index, options)
        self.lines_read = self.faults = 0
        self.has_header = False

    def keep(self) -> None:
        if self.args.state is not None:
            self.monitor.save(self.args.state, overwrite=True)

    def parsed(self, lines: list[str]) -> Iterator[_Line]:
        for line in lines:
            self.lines_read += 1
            try:
                if row := self.reader.read(line):
                    yield _Line(self.lines_read, *row)
            except LookupError as error:  # No later line could be read either.
                raise ValueError(f"standard input, line {self.lines_read}: {error}") from None
            except ValueError as error:
                self._complain(self.lines_read, error)

    def answer(self, lines: list[_Line]) -> None:
        """Take the lines together, or in halves to find those that are bad."""
        if not lines:
            return
        try:
            table = self._update(lines)
        except ValueError as error:
            if len(lines) == 1:
                self._complain(lines[0].number, f"{error}{self.reader.hint}")
            else:
                self.answer(lines[: len(lines) // 2])
                self.answer(lines[len(lines) // 2 :])
            return
        labels = table.index if lines[0].label is None else [line.label for line in lines]
        table["regime"] = table["regime"].astype(object).where(table["regime"] != UNMATCHED, "new")
        first = "position" if lines[0].label is None else self.reader.label_name or "label"
        if not self.has_header:
            print(*map(safe_text, [first, *table.columns]), sep="\t")
        for label, row in zip(labels, table.itertuples(index=False), strict=True):
            print(safe_text(label), *map(_text, row), sep="\t")
        sys.stdout.flush()
        self.has_header = True

    def _update(self, lines: list[_Line]) -> pd.DataFrame:
        fields = pd.DataFrame([line.fields for line in lines], dtype=object).to_numpy()
        values, rest = fields[:, : self.width], fields[:, self.width :]
        more = dict.fromkeys(self.sizes, rest[:, :1])
        if self.intake.regressors:
            more["covariates"] = rest[:, len(self.sizes) :]
        if (index := self._times([line.label for line in lines])) is not None:
            values = pd.DataFrame(values, index, self.intake.columns)
        return self.monitor.update(values, **more)

    def _times(self, labels: list[str | None]) -> pd.Index | None:
        """Labels tell the time only if those of the fit did."""
        kind, text = self.monitor._state.clock.kind, pd.Index(labels, object)
        if labels[0] is None or kind in (None, "spans"):
            return None
        if kind not in ("dates", "weekdays"):
            times = pd.to_numeric(text, errors="coerce").rename(kind)
        else:
            form = self.args.date_format or "ISO8601"
            times = pd.to_datetime(text, format=form, errors="coerce", utc=True)
            if len(zoned := {bool(_ZONE.search(label)) for label in text}) > 1:
                raise ValueError("only some dates have a time zone.")
            times = times if zoned.pop() else times.tz_localize(None)
        if times.hasnans:
            raise ValueError(
                f"{labels[0]!r:.60} is not a time like those of the fit. Give --date-format, or "
                "--index '' to take the rows as evenly spaced."
            )
        return times

    def _complain(self, number: int, error: ValueError | str) -> None:
        self.faults += 1
        print(f"betagos: error: standard input, line {number}: {error}", file=sys.stderr)


def _text(value: object) -> str:
    return "NA" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)
