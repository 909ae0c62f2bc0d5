"""Keep finished samples on disk, so that a stopped run can continue."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Regions, Sample
from numpyro_betagos.copynumber.calling.sample import SampleTables
from numpyro_betagos.files import atomic_path

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_START_AFRESH = "or start afresh with --overwrite in place of --resume (overwrite=True in Python)."


class Checkpoints:
    """A folder with a manifest of the run and one file of arrays for each finished sample."""

    def __init__(
        self, folder: Path, samples: list[Sample], regions: Regions, settings: dict[str, Any]
    ) -> None:
        self.folder = folder
        self.manifest = {
            "format_version": FORMAT_VERSION,
            "settings": settings,
            "regions": _digest(regions),
            "samples": {sample.name: _sample_digest(sample) for sample in samples},
        }
        # Each file carries this, so that no file of another run can pass for one of ours.
        self.fingerprint = _digest([json.dumps(self.manifest, sort_keys=True)])

    def open(self, *, resume: bool, overwrite: bool) -> None:
        """Start a run in the folder, or check that the run there is this one."""
        path = self.folder / MANIFEST
        if resume and path.exists():
            self._check(path)
            stale = []
        elif path.exists() and not overwrite:
            raise FileExistsError(
                f"{self.folder} holds an earlier run. Continue it with --resume, or replace it "
                "with --overwrite (resume=True or overwrite=True in Python)."
            )
        else:
            stale = list(self.folder.glob("sample-*.npz")) if path.exists() else []
            with atomic_path(path, overwrite=overwrite) as temporary:
                temporary.write_text(json.dumps(self.manifest, indent=1), encoding="utf-8")
        for leftover in [*stale, *self.folder.glob(".partial-*")]:
            leftover.unlink()

    def save(self, name: str, tables: SampleTables) -> None:
        """Store one sample, completely or not at all."""
        arrays: dict[str, Any] = {
            f"{table}.{column}": values
            for table, columns in tables.items()
            for column, values in columns.items()
        }
        with atomic_path(self._path(name), overwrite=True) as temporary:
            np.savez_compressed(temporary, owner=self._owner(name), **arrays)

    def load(self, name: str) -> SampleTables | None:
        """The stored sample, or ``None`` if it is absent or damaged and must be fitted again."""
        try:
            with open(self._path(name), "rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            return None
        if str(arrays.pop("owner", "")) != self._owner(name):
            return None
        tables: SampleTables = {}
        for key, values in arrays.items():
            table, column = key.split(".")
            tables.setdefault(table, {})[column] = values
        return tables

    def _path(self, name: str) -> Path:
        return self.folder / f"sample-{_digest([name])[:24]}.npz"

    def _owner(self, name: str) -> str:
        return _digest([self.fingerprint, name])

    def _check(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            changes = _changes(stored, self.manifest)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"Cannot resume: {path} is damaged. Restore it, {_START_AFRESH}"
            ) from error
        if changes:
            more = f"; and {len(changes) - 5} more" if len(changes) > 5 else ""
            raise ValueError(
                f"Cannot resume the run in {self.folder}: {'; '.join(changes[:5])}{more}. "
                f"Give the same input and settings as before, {_START_AFRESH}"
            )


def _changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    if old["format_version"] != new["format_version"]:
        return [f"it has format {old['format_version']}, and this version reads {FORMAT_VERSION}"]
    before, now = dict(old["settings"]), new["settings"]
    changes = [
        f"the setting {key} changed from {before.get(key)} to {now.get(key)}"
        for key in sorted({*before, *now})
        if before.get(key) != now.get(key)
    ]
    if old["regions"] != new["regions"]:
        changes.append("the regions changed")
    for name in sorted({*old["samples"], *new["samples"]}):
        if name not in old["samples"]:
            changes.append(f"the input has a new sample {name!r}")
        elif name not in new["samples"]:
            changes.append(f"the input no longer has sample {name!r}")
        elif old["samples"][name] != new["samples"][name]:
            changes.append(f"the input, sex or neutral level of sample {name!r} changed")
    return changes


def _sample_digest(sample: Sample) -> str:
    tracks = [item for chrom, track in sample.tracks.items() for item in (chrom, *track)]
    return _digest([sample.sex, sample.reference_sex, sample.neutral, *tracks])


def _digest(items: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for item in items:
        data = item.tobytes() if isinstance(item, np.ndarray) else ascii(item).encode()
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()
