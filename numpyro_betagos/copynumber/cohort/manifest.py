"""What a run was asked to do, and whether a later request, in any release, continues it.

The entries ``format_version``, ``settings``, ``regions`` and ``samples`` identify a run. They never
change once written, and the same input must give the same digests in every release. A run that has
the entry ``probes`` stores its draws, so only what they depend on must stay the same.
"""

import hashlib
import json
import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from numpyro_betagos.copynumber.calling.inputs import Regions, Sample

FORMAT_VERSION = 1
_IDENTITY = ("format_version", "settings", "regions", "samples")

Manifest = dict[str, Any]
Values = dict[str, Any]


class Request(NamedTuple):
    """The settings of one invocation, and where they come from.

    Attributes:
        settings: Every setting's value, with ``float64`` and ``version``.
        given: The names of those that the user chose.
        preset: Which of the defaults filled in the rest.
        defaults: This release's defaults, by preset.
        calling: The names of the settings that act after sampling.
    """

    settings: Values
    given: frozenset[str]
    preset: str
    defaults: dict[str, Values]
    calling: frozenset[str]


class Comparison(NamedTuple):
    """How a request differs from the run that it would continue.

    Attributes:
        changes: What the user changed, in words. Any of these forbids resuming.
        held: Settings whose default has changed since, with the values that the run keeps.
        manifest: The run's manifest, with the settings that this release adds.
    """

    changes: list[str]
    held: Values
    manifest: Manifest


def new_manifest(samples: Collection[Sample], regions: Regions, request: Request) -> Manifest:
    """Describe a run that begins now."""
    return {
        "format_version": FORMAT_VERSION,
        "settings": request.settings,
        "regions": digest([regions.chrom, regions.start, regions.end]),
        "samples": {sample.name: _sample_digest(sample) for sample in samples},
        "defaults": request.defaults,
        "annotations": {sample.name: _annotation_digest(sample) for sample in samples},
        "probes": {sample.name: digest(_probes(sample)) for sample in samples},
    }


def fingerprint(manifest: Manifest) -> str:
    """Each sample's file carries this, so that no file of another run can pass for one of ours."""
    return digest([json.dumps({key: manifest[key] for key in _IDENTITY}, sort_keys=True)])


def compare(stored: Manifest, fresh: Manifest, request: Request) -> Comparison:
    """Tell the user's changes from the package's. ``fresh`` is the manifest of the request."""
    if (found := stored["format_version"]) != FORMAT_VERSION:
        reason = f"it has format {found}, which needs a later release of numpyro-betagos"
        return Comparison([reason], {}, stored)
    before = stored["settings"] | stored.get("added_settings", {})
    defaults = stored.get("defaults") or _presumed_defaults(before, request)
    changes, held, added = [], {}, {}
    free = request.calling if "probes" in stored else frozenset()
    for name, now in sorted(request.settings.items()):
        if name == "version" or (name in before and now == before[name]):
            continue
        if name not in before:
            added[name] = now
            if name not in free and now != request.defaults[request.preset].get(name, now):
                changes.append(f"the setting {name} is newer than the run, so leave it out")
        elif name not in request.given and (name, before[name]) in defaults[request.preset].items():
            held[name] = math.inf if before[name] == "inf" else before[name]
        elif name not in free:
            changes.append(f"the setting {name} changed from {before[name]} to {now}")
    if added:
        stored = stored | {
            "added_settings": stored.get("added_settings", {}) | added,
            "defaults": {key: own | defaults.get(key, {}) for key, own in request.defaults.items()},
        }
    return Comparison(changes + _input_changes(stored, fresh), held, stored)


def _presumed_defaults(settings: Values, request: Request) -> dict[str, Values]:
    """Where a manifest records no defaults, the run's own settings stand in for them.

    What a preset itself changes is left out, as the user chose that.
    """
    usual = request.defaults["usual"]
    return {
        preset: {name: settings.get(name, x) for name, x in own.items() if x == usual[name]}
        for preset, own in request.defaults.items()
    }


def _input_changes(old: Manifest, new: Manifest) -> list[str]:
    has_draws = "probes" in old
    fixed, what = ("probes", "input") if has_draws else ("samples", "input, sex or neutral level")
    changes = [] if has_draws or old["regions"] == new["regions"] else ["the regions changed"]
    for name in sorted({*old["samples"], *new["samples"]}):
        if name not in old["samples"]:
            changes.append(f"the input has a new sample {name!r}")
        elif name not in new["samples"]:
            changes.append(f"the input no longer has sample {name!r}")
        elif old[fixed][name] != new[fixed][name]:
            changes.append(f"the {what} of sample {name!r} changed")
        elif "annotations" in old and old["annotations"][name] != new["annotations"][name]:
            changes.append(f"the genes or depths of sample {name!r} changed")
    return changes


def _sample_digest(sample: Sample) -> str:
    """Fields are named, so that a new one cannot change the digest of an earlier run's input."""
    return digest([sample.sex, sample.reference_sex, sample.neutral, *_probes(sample)])


def _probes(sample: Sample) -> list[object]:
    tracks = sample.tracks.items()
    ratios = [item for chrom, t in tracks for item in (chrom, t.start, t.end, t.log2, t.weight)]
    return ratios + [column for _, t in tracks for column in t.sites or ()]


def _annotation_digest(sample: Sample) -> str:
    items: list[object] = []
    for track in sample.tracks.values():
        items += [track.empty, None if track.gene is None else "\t".join(map(str, track.gene))]
    return digest(items)


def digest(items: Iterable[object]) -> str:
    """The SHA-256 of arrays and plain values."""
    hashed = hashlib.sha256()
    for item in items:
        data = item.tobytes() if isinstance(item, np.ndarray) else ascii(item).encode()
        hashed.update(len(data).to_bytes(8) + data)
    return hashed.hexdigest()
