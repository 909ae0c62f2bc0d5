"""Read the allele counts at the single-base variants of a VCF."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import vcfpy

from numpyro_betagos.copynumber.readers.counts import AlleleCounts, from_counts
from numpyro_betagos.tables.text import read_lines

_SUFFIX = re.compile(r"(?i)\.vcf(\.\w{2,3})?$")
# Mutect2 gives the last three to the inherited variants, which are the ones that we need.
_HARMLESS = {"PASS", "germline", "normal_artifact", "panel_of_normals"}
_NORMAL = re.compile(r"(?i)(.*[\W_])?(normal|germline)([\W_].*)?")


def is_vcf(file: Path) -> bool:
    return bool(_SUFFIX.search(file.name))


def read_vcf(file: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """Give the rows of each sample but the normal, which the header or its own name marks."""
    stream = io.StringIO("".join(filter(str.strip, read_lines(file, encoding, notes))))
    places, counts = list[tuple[str, int]](), list[list[tuple[int | None, ...]]]()
    with warnings.catch_warnings(action="ignore"):  # They are about fields that we do not read.
        try:
            reader = vcfpy.Reader.from_stream(stream)  # type: ignore[arg-type]
            for record in filter(_is_usable, reader):
                counts.append([_counts(call.data) for call in record.calls])
                places.append((record.CHROM, record.POS))
            found = np.array(counts, float)
        except (vcfpy.VCFPyException, ValueError, IndexError, TypeError) as error:
            after = " after {}:{}".format(*places[-1]) if places else ""
            raise ValueError(f"{file} is not valid VCF{after}: {str(error)[:200]}") from None
    if not np.isfinite(found).any():
        raise ValueError(
            f"{file} has no single-base variant with a sample's allele depths (the field AD). "
            "Make them with bcftools mpileup -a AD, or GATK's CollectAllelicCounts."
        )
    samples = {
        name: AlleleCounts(*found[:, k].T) for k, name in enumerate(reader.header.samples.names)
    }
    marked = [line.value for line in reader.header.lines if line.key == "normal_sample"]
    normals = [name for name in samples if name in marked] or list(
        filter(_NORMAL.fullmatch, samples)
    )
    normal = None
    if len(normals) == 1 < len(samples):
        normal = samples.pop(normals[0])
        notes.append(f"{file}: {normals[0]!r} was taken for the matched normal.")
    chrom, position = zip(*places, strict=True)
    table = pd.DataFrame({"chrom": chrom, "start": position, "end": position})
    table.insert(0, "sample", next(iter(samples)) if len(samples) == 1 else "")
    return from_counts(table, samples, normal, str(file))


def _is_usable(record: vcfpy.Record) -> bool:
    bases = [x for x in record.ALT if not isinstance(x, vcfpy.SymbolicAllele)]
    is_single = len(record.REF) == 1 and len(bases) <= 1 and all(x.type == vcfpy.SNV for x in bases)
    is_known = record.ALT == [] or bases != [] or record.ALT[0].serialize() in ("<*>", "<NON_REF>")
    return is_single and is_known and _HARMLESS.issuperset(record.FILTER)


def _counts(data: dict[str, int | list[int | None] | None]) -> tuple[int | None, ...]:
    """``AD`` has both alleles, but VarScan and FreeBayes have a field for each.

    Beside such an ``AD``, ``RD`` means other things, as VarDict's reference reads by strand.
    """

    def listed(key: str) -> list[int | None]:
        value = data.get(key, [])
        return value if isinstance(value, list) else [value]

    if "AD" not in data:
        found = listed("RO") + listed("AO")
    elif len(found := listed("AD")) < 2:
        found = listed("RD") + found
    return (*found, 0)[:2] if found else (None, None)
