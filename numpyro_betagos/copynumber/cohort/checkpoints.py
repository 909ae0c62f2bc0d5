"""Keep finished samples on disk, so that a stopped run can continue, in this release or a later."""

import json
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Regions, Sample
from numpyro_betagos.copynumber.calling.summaries import SampleTables
from numpyro_betagos.copynumber.cohort.manifest import (
    Request,
    Values,
    compare,
    digest,
    fingerprint,
    new_manifest,
)
from numpyro_betagos.copynumber.sampling.draws import DRAWS
from numpyro_betagos.files import atomic_path

MANIFEST = "manifest.json"
_START_AFRESH = "or start afresh with --overwrite in place of --resume (overwrite=True in Python)."


class Checkpoints:
    """A folder with a manifest of the run and one file of arrays for each finished sample.

    A file holds the sample's tables, and the draws from which it can be called in another way.

    Attributes:
        held: The settings in which a resumed run keeps the defaults that it began with.
        inherited: The loaded samples that another release finished, by that release's version
            and the settings that it lacked.
    """

    def __init__(
        self, folder: Path, samples: Collection[Sample], regions: Regions, request: Request
    ) -> None:
        self.folder, self._request = folder, request
        self._manifest = new_manifest(samples, regions, request)
        self._fingerprint = fingerprint(self._manifest)
        self._said = digest([self._manifest["regions"], sorted(self._manifest["samples"].items())])
        self._tumours = {sample.name: (sample.purity, sample.ploidy) for sample in samples}
        self.held: Values = {}
        self.inherited: dict[tuple[str, tuple[str, ...]], list[str]] = {}

    def open(self, *, resume: bool, overwrite: bool) -> None:
        """Start a run in the folder, or check that the run there is this one."""
        path = self.folder / MANIFEST
        if resume and path.exists():
            self._continue(path)
            stale = []
        elif path.exists() and not overwrite:
            raise FileExistsError(
                f"{self.folder} holds an earlier run. Continue it with --resume, or replace it "
                "with --overwrite (resume=True or overwrite=True in Python)."
            )
        else:
            stale = list(self.folder.glob("sample-*.npz")) if path.exists() else []
            self._write_manifest(overwrite)
        for leftover in [*stale, *self.folder.glob(".partial-*")]:
            leftover.unlink()

    def save(self, name: str, tables: SampleTables) -> None:
        """Store one sample, completely or not at all."""
        settings = self._request.settings
        writer = {"version": settings["version"], "settings": list(settings)}
        writer["calling"] = self._calling(name)
        arrays: dict[str, Any] = {
            f"{table}.{column}": values
            for table, columns in {**tables, "writer": writer}.items()
            for column, values in columns.items()
        }
        with atomic_path(self._path(name), overwrite=True) as temporary:
            np.savez_compressed(temporary, owner=self._owner(name), **arrays)

    def load(self, name: str) -> SampleTables | None:
        """The stored sample, or ``None`` if it is absent or damaged and must be fitted again.

        If it was called in another way than is now asked, only its draws are returned.
        """
        try:
            with open(self._path(name), "rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            return None
        if str(arrays.pop("owner", "")) != self._owner(name):
            return None
        tables: SampleTables = {}
        for key, values in arrays.items():
            table, column = key.split(".", 1)
            tables.setdefault(table, {})[column] = values
        writer, draws = tables.pop("writer", {}), tables.pop(DRAWS, None)
        if draws and str(writer["calling"]) != self._calling(name):
            return {DRAWS: draws}
        # The first release signed no files, and continued no run but its own.
        first, now = self._manifest["settings"], self._request.settings
        version = str(writer["version"] if writer else first["version"])
        lacked = tuple(sorted(set(now) - set(writer["settings"] if writer else first)))
        if not writer or lacked or version != now["version"]:
            self.inherited.setdefault((version, lacked), []).append(name)
        return tables

    def notes(self) -> list[str]:
        """Say where the result is not what this release alone would have given."""
        notes = []
        for (version, lacked), names in self.inherited.items():
            without = f", without the settings {', '.join(lacked)}" if lacked else ""
            notes.append(
                f"Kept as another release ({version}) finished them{without}: {', '.join(names)}. "
                "To call them with this release, use --overwrite in place of --resume."
            )
        if self.held:
            values = ", ".join(f"{name}={value}" for name, value in self.held.items())
            notes.append(f"The run keeps the defaults that it began with: {values}.")
        return notes

    def _calling(self, name: str) -> str:
        """A digest of all that turns draws into tables. The other samples' sexes count too."""
        settings = self._request.settings | self.held
        rules = [(key, settings[key]) for key in sorted(self._request.calling)]
        return digest([rules, self._said, self._tumours[name]])

    def _path(self, name: str) -> Path:
        return self.folder / f"sample-{digest([name])[:24]}.npz"

    def _owner(self, name: str) -> str:
        return digest([self._fingerprint, name])

    def _write_manifest(self, overwrite: bool) -> None:
        with atomic_path(self.folder / MANIFEST, overwrite=overwrite) as temporary:
            temporary.write_text(json.dumps(self._manifest, indent=1), encoding="utf-8")

    def _continue(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            changes, held, manifest = compare(stored, self._manifest, self._request)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"Cannot resume: {path} is damaged. Restore it, {_START_AFRESH}"
            ) from error
        if changes:
            more = f"; and {len(changes) - 5} more" if len(changes) > 5 else ""
            raise ValueError(
                f"Cannot resume the run in {self.folder}: {'; '.join(changes[:5])}{more}. "
                f"Give the same input and settings as before, {_START_AFRESH}"
            )
        self.held, self._manifest, self._fingerprint = held, manifest, fingerprint(manifest)
        if manifest != stored:
            self._write_manifest(overwrite=True)
