"""One sample's altered segments as symbolic structural variants, in VCF 4.2."""

import math
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import vcfpy

from numpyro_betagos import __version__
from numpyro_betagos.copynumber.calling.builds import LENGTHS
from numpyro_betagos.copynumber.calling.sex import human_names
from numpyro_betagos.files import atomic_path, safe_text

_SURE_Q = 0.05
_HIGHEST_QUALITY = 30.0  # A few hundred draws cannot vouch for more.
_KINDS = {"loss": "DEL", "gain": "DUP", "amplification": "DUP", "neutral": "CNV"}
_ALLELES = {
    "DEL": "Fewer copies than normal",
    "DUP": "More copies than normal",
    "CNV": "Loss of heterozygosity at the normal copy number",
}
_INFO = {
    "IMPRECISE": ("Flag", "The ends are those of the outermost probes"),
    "SVTYPE": ("String", "Type of structural variant"),
    "END": ("Integer", "Last base of the variant"),
    "SVLEN": ("Integer", "Length of the variant, negative for a loss"),
    "PROBES": ("Integer", "Number of probes"),
    "CALL": ("String", "deep_deletion, loss, neutral, gain or amplification"),
}
# Each field's type and description, and the column that it comes from if the sample has that.
_FORMAT = {
    "GT": ("String", "Genotype, which is not called", "genotype"),
    "LOG2": ("Float", "Mean log2 ratio, less that of the normal copy number", "log2"),
    "QV": ("Float", "Bayesian q-value of the loss or gain", "q_value"),
    "CN": ("Integer", "Copy number in the tumour cells", "copy_number"),
    "CNP": ("Float", "Probability of that copy number", "p_copy_number"),
    "MCN": ("Integer", "Copies of the minor allele", "minor"),
    "LOH": ("Float", "Probability of a loss of heterozygosity", "p_loh"),
    "SUB": ("Float", "Probability that the change is subclonal", "p_subclonal"),
}


def write_vcf(segments: pd.DataFrame, build: str | None, path: Path, *, overwrite: bool) -> None:
    """Write a record for each of a sample's segments that is altered."""
    sample = safe_text(segments["sample"].iloc[0])
    log2 = (segments["mean"] - segments["baseline"]).round(6)
    segments = segments.assign(genotype="./.", log2=log2)
    filled = segments.columns[segments.notna().any()]
    fields = {key: column for key, (*_, column) in _FORMAT.items() if column in filled}
    is_altered = (segments["call"] != "neutral") | segments.get("loh", False)
    header = _header(segments, sample, build)
    with (
        atomic_path(path, overwrite=overwrite) as temporary,
        open(temporary, "w", encoding="utf-8", newline="\n") as stream,
    ):
        writer = vcfpy.Writer.from_stream(stream, header)
        for _, segment in segments[is_altered].iterrows():
            writer.write_record(_record(segment, sample, fields))


def _header(segments: pd.DataFrame, sample: str, build: str | None) -> vcfpy.Header:
    facts = {"fileformat": "VCFv4.2", "source": f"numpyro-betagos {__version__}"}
    facts |= {"reference": build} if build else {}
    header = vcfpy.Header(
        [*map(vcfpy.HeaderLine, facts, facts.values())], vcfpy.SamplesInfos([sample])
    )
    human = human_names(segments)
    for chrom in segments["chrom"].unique():
        length = {"length": LENGTHS[build][human[chrom]]} if build and chrom in human else {}
        header.add_line(vcfpy.SimpleHeaderLine("contig", "", {"ID": _contig(chrom), **length}))
    for kind, text in _ALLELES.items():
        header.add_line(vcfpy.AltAlleleHeaderLine.from_mapping({"ID": kind, "Description": text}))
    header.add_filter_line(
        {"ID": "Unsure", "Description": f"The q-value, or for CNV the doubt, is above {_SURE_Q}"}
    )
    for key, (kind, text) in _INFO.items():
        number = int(kind != "Flag")
        header.add_info_line({"ID": key, "Number": number, "Type": kind, "Description": text})
    for key, (kind, text, _) in _FORMAT.items():
        header.add_format_line({"ID": key, "Number": 1, "Type": kind, "Description": text})
    return header


def _record(segment: pd.Series, sample: str, fields: dict[str, str]) -> vcfpy.Record:
    """A symbolic variant begins at the base before it."""
    kind, length = _KINDS[segment["call"]], segment["end"] - segment["start"] + 1
    chances = segment[["p_loh"] if kind == "CNV" else ["p_loss", "p_gain"]].astype(float)
    doubt = 1 - chances.fillna(0.5).max()
    is_sure = (doubt if kind == "CNV" else segment["q_value"]) <= _SURE_Q
    info = {
        "IMPRECISE": True,
        "SVTYPE": kind,
        "END": max(segment["end"], 1),
        "SVLEN": -length if kind == "DEL" else length,
        "PROBES": segment["num_probes"],
        "CALL": "deep_deletion" if segment["deep_deletion"] is True else segment["call"],
    }
    data = {key: None if pd.isna(x := segment[column]) else x for key, column in fields.items()}
    return vcfpy.Record(
        CHROM=_contig(segment["chrom"]),
        POS=max(segment["start"] - 1, 1),
        ID=[],
        REF="N",
        ALT=[vcfpy.SymbolicAllele(kind)],
        QUAL=round(min(abs(10 * math.log10(max(doubt, 1e-9))), _HIGHEST_QUALITY), 1),
        FILTER=["PASS" if is_sure else "Unsure"],
        INFO=info,
        FORMAT=list(fields),
        calls=[vcfpy.Call(sample, data)],
    )


def _contig(name: str) -> str:
    """VCF allows no spaces, commas or brackets in a name."""
    return quote(name, safe="|:", errors="replace")
