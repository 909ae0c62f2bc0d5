"""The file of a saved segmentation."""

import os
from typing import TYPE_CHECKING

from numpyro_betagos.posterior.archive import Format, read_archive, write_archive
from numpyro_betagos.segmenting.data import Series
from numpyro_betagos.segmenting.preparing import Scales

if TYPE_CHECKING:
    from numpyro_betagos.segmenting.result import Segmentation

FORMAT = Format("Segmentation", 1)
_WORDS = "kind", "name", "columns", "categories"


def write_segmentation(
    result: "Segmentation", path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write `result` atomically."""
    series = result._series
    header = {field: getattr(series, field) for field in _WORDS} | {"settings": result.settings}
    groups = {
        "data": {"y": series.y, "size": series.size},
        "scales": result._scales._asdict(),
        "samples": result._samples,
        "traces": result._all_traces,
        "moments": result._moments or {},
    }
    write_archive(path, FORMAT, header, groups, result.index, overwrite)


def read_segmentation(path: str | os.PathLike[str], make: type["Segmentation"]) -> "Segmentation":
    """Read what :func:`write_segmentation` wrote."""
    with read_archive(path, FORMAT) as (header, groups, index):
        data, described = groups["data"], {field: header[field] for field in _WORDS}
        return make(
            Series(y=data["y"], size=data.get("size"), index=index, **described),
            Scales(*(groups["scales"][field] for field in Scales._fields)),
            groups["samples"],
            groups["traces"],
            groups["moments"] or None,
            header["settings"],
        )
