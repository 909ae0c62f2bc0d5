"""The file of a saved segmentation."""

import os

import numpy as np

from numpyro_betagos.gibbs.series.model import ChangePrior
from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive
from numpyro_betagos.segmenting.data import Series
from numpyro_betagos.segmenting.preparing import Scales
from numpyro_betagos.segmenting.record import SegmentRecord

FORMAT = Format("Segmentation", 3)
_WORDS = "kind", "name", "columns", "categories"


def write_segmentation(
    record: SegmentRecord, path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write `record` atomically."""
    series = record.series
    header = {field: getattr(series, field) for field in _WORDS} | {"settings": record.settings}
    groups = {
        "data": {"y": series.y, "size": series.size, "time": series.time},
        "scales": record.scales._asdict(),
        "prior": record.prior._asdict() if record.prior else {},
        "samples": record.samples,
        "traces": record.traces,
        "moments": record.moments or {},
    }
    write_archive(path, FORMAT, header, groups, record.series.index, overwrite)


def read_segmentation(path: str | os.PathLike[str]) -> SegmentRecord:
    """Read what :func:`write_segmentation` wrote."""
    with read_archive(path, FORMAT) as (header, groups, index):
        data, described = groups["data"], {field: header[field] for field in _WORDS}
        if header["version"] == 1:  # Its rows counted as evenly spaced, whatever their dates.
            data["time"] = np.arange(len(index), dtype=float)
        prior = groups["prior"]  # Versions 1 and 2 have none.
        return SegmentRecord(
            Series(y=data["y"], size=data.get("size"), index=index, time=data["time"], **described),
            Scales(*(groups["scales"][field] for field in Scales._fields)),
            groups["samples"],
            groups["traces"],
            groups["moments"] or None,
            header["settings"],
            ChangePrior(*(prior[field] for field in ChangePrior._fields)) if prior else None,
        )
