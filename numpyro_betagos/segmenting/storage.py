"""The file of a saved segmentation."""

import os
from typing import Any

from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive
from numpyro_betagos.regression.saving import decode_design, encode_design
from numpyro_betagos.segmenting.old_files import migrated
from numpyro_betagos.segmenting.record import Held, SegmentRecord
from numpyro_betagos.segmenting.series import Series

FORMAT = Format("Segmentation", 3)
_WORDS = "kind", "name", "columns", "categories", "regressors"
_ARRAYS = "y", "size", "time", "covariates"


def write_segmentation(
    record: SegmentRecord, path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write `record` atomically."""
    series, (words, constants) = record.series, encode_design(record.design)
    header = {field: getattr(series, field) for field in _WORDS}
    header |= {"settings": record.settings, "design": words}
    groups = {
        "data": {field: getattr(series, field) for field in _ARRAYS},
        "design": constants,
        "held": record.held._asdict(),
        "prior": {"novelty": record.novelty},
        "samples": record.samples,
        "traces": record.traces,
        "moments": record.moments or {},
        "partitions": record.partitions,
    }
    write_archive(path, FORMAT, header, groups, series.index, overwrite)


def read_segmentation(path: str | os.PathLike[str]) -> SegmentRecord:
    """Read what :func:`write_segmentation` wrote, in any release."""
    with read_archive(path, FORMAT) as (header, groups, index):
        if "design" not in header:
            return migrated(header, groups, index)
        fields: dict[str, Any] = {name: header[name] for name in _WORDS}
        fields |= {name: groups["data"].get(name) for name in _ARRAYS}
        held: dict[str, Any] = groups["held"]
        return SegmentRecord(
            Series(index=index, **fields),
            decode_design(header["design"], groups["design"]),
            Held(**held),
            groups["prior"]["novelty"],
            groups["samples"],
            groups["traces"],
            groups["moments"] or None,
            {"sweep": "auto"} | header["settings"],
            groups["partitions"],
        )
