"""The files of saved results: NumPy `.npz` archives with a JSON header, and no pickle."""

import json
import os
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from numpyro_betagos.files import atomic_path
from numpyro_betagos.posterior.saving.indexes import decode_index, encode_index

_PREFIX = "numpyro_betagos."
_CLASSES = "Fit", "Segmentation", "Segmentations", "Monitor"
_UNREADABLE = (KeyError, TypeError, ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error)


class Format(NamedTuple):
    """The class that is saved, and the newest version of its file."""

    name: str
    version: int


def write_archive(
    path: str | os.PathLike[str],
    kind: Format,
    header: Mapping[str, object],
    groups: Mapping[str, Mapping[str, object]],
    index: pd.Index,
    overwrite: bool,
) -> None:
    """Write atomically. Members of `groups` that are None are left out."""
    arrays = {
        f"{group}/{name}": np.asarray(values)
        for group, members in groups.items()
        for name, values in members.items()
        if values is not None
    }
    signature = {"format": _PREFIX + kind.name, "version": kind.version}
    header = {**signature, **header, "index": encode_index(index, arrays)}
    text = json.dumps(header, default=lambda value: np.asarray(value).tolist())
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    # As numpy.savez_compressed writes it, but at a level that is several times quicker.
    with (
        atomic_path(path, overwrite=overwrite) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def saved_class(path: str | os.PathLike[str]) -> str:
    """Return the name of the class whose `save` wrote a file."""
    with open(path, "rb") as stream:
        try:
            header = json.loads(bytes(np.lib.npyio.NpzFile(stream, allow_pickle=False)["header"]))
            return str(header["format"]).removeprefix(_PREFIX)
        except _UNREADABLE as error:
            raise ValueError(f"{path} is not a saved result, or it is damaged.") from error


@contextmanager
def read_archive(
    path: str | os.PathLike[str], kind: Format
) -> Iterator[tuple[dict[str, Any], dict[str, dict[str, np.ndarray]], pd.Index]]:
    """Give the header, the groups and the index. A key that is then missed means damage."""
    foreign = f"{path} is not a file written by {kind.name}.save, or it is damaged."
    with open(path, "rb") as stream:
        try:
            arrays = dict(np.lib.npyio.NpzFile(stream, allow_pickle=False))
            header = json.loads(bytes(arrays["header"]))
            found, version = header["format"], header["version"]
        except _UNREADABLE as error:
            raise ValueError(foreign) from error
    if found != _PREFIX + kind.name:
        others = [name for name in _CLASSES if found == _PREFIX + name]
        raise ValueError(f"Read {path} with {others[0]}.load." if others else foreign)
    if version not in range(1, kind.version + 1):
        raise ValueError(
            f"{path} has format version {version}, and this release reads versions 1 to "
            f"{kind.version}. Upgrade numpyro-betagos."
        )
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for key, values in arrays.items():
        group, _, name = key.partition("/")
        groups[group][name] = values
    try:
        yield header, groups, decode_index(header["index"], arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}. Save the fit again.") from error
