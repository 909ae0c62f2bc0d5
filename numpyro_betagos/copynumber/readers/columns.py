"""Recognise what each column of a copy-number table holds."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from numpyro_betagos.tables.layout import simplify
from numpyro_betagos.tables.table import InputTable

# For each role, groups of simplified names. A later group counts only if no earlier one is found.
_ALIASES = {
    "sample": (
        "sample sampleid samplename",
        "patient patientid subject subjectid specimen cellline profile profileid tumor tumour",
        "case caseid individual donor",
    ),
    "chrom": ("chrom chromosome chr contig seqnames seqname chromosomename chrname seqid chrs",),
    "start": (
        "start chromstart startpos startposition startbp bpstart begin",
        "pos position physicalposition maploc bp location coordinate mapinfo",
    ),
    "end": ("end chromend endpos endposition endbp bpend stop",),
    "value": (
        "log2 log2ratio log2copyratio log2r l2r log2fc log2foldchange log2rat",
        "logratio logr lrr logrratio log10 log10ratio",
        "ratio copyratio copynumber cn value datavalue signal",
    ),
    "weight": ("weight weights",),
    "gene": ("gene genes genename genesymbol symbol",),
    "depth": ("depth",),
    "gc": ("gc gccontent gcpercent gcfraction pctgc percentgc",),
    "mappability": ("mappability mapability", "map"),
    "baf": ("baf ballelefreq ballelefrequency ballelefraction",),
    "genotype": ("genotype germlinegenotype normalgenotype",),
    "allele_depth": ("alleledepth",),
}
_ANNOTATION = re.compile(
    r"|x|unnamed\d+|index|row(id|names?|number)?|id|name|feature(id|num)?|description|notes?"
    r"|comments?|remarks?|(probe(set)?|snp|marker|(bac)?clone|bin|spot|target|reporter)(id|name)?"
    r"|entrez(gene)?(id)?|geneid|(cyto)?band|arm|strand|gc(content|percent|fraction)?|rmask|spread"
    r"|mappability|length|width|size|mid(point)?|(num|n)?(probes|mark|markers|reads)|coverage"
    r"|(pos|position)?(kb|mb)|bases|blacklist|residual|use|map|controltype"
)
# These mark an annotation also as the last words of a name, as in "S1.B Allele Freq".
_ANNOTATION_ENDING = re.compile(
    r"(?i)(.*[\W_])?(baf|b.?allele.?freq(uency)?|g(eno)?.?type|[pq].?val(ue)?|z.?score|flags?"
    r"|quality|status|event|call|state|error|std.?err|weight)"
)
# Illumina's, PennCNV's and ichorCNA's column of a sample. It has several others beside it.
_SAMPLE_COLUMN = re.compile(r"(?i)(.+)\.(log.?r.?ratio|logr)")
_MEASURE = re.compile(r"(corrected|normali[sz]ed)?log(2|10|ratio).*")
_DEPTH = re.compile(r"depth|coverage|(num|n)?reads|readcounts?")
_UNEVEN = 5  # times as many rows
_MANY = 50  # Log ratios this many are not all between 0 and 1.
KNOWN_NAMES = frozenset(" ".join(" ".join(groups) for groups in _ALIASES.values()).split())
ROLES = tuple(_ALIASES)
SAMPLE_NAMES, VALUE_NAMES = (set(" ".join(_ALIASES[role]).split()) for role in ("sample", "value"))
# As written by snp-pileup, by alleleCounter, and by GATK and others.
_ALLELE_COUNT = re.compile(r"file\d+[ra]|count[acgt]|.*(ref|alt)(count|depth|reads)s?")


def find_roles(
    table: InputTable, named: Mapping[str, str], wanted: Sequence[str]
) -> dict[str, int]:
    """The columns of the wanted roles: as the user named them, or else by their usual names."""
    if not isinstance(named, Mapping) or set(named) - set(ROLES):
        raise ValueError(f"columns must map some of {', '.join(ROLES)} to names, not {named!r}.")
    roles = {role: table.find(name) for role, name in named.items()}
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"One column is named for two roles: {dict(named)}.")
    simple = {k: simplify(name) for k, name in enumerate(table.names) if k not in roles.values()}
    for role in wanted:
        for group in () if role in roles else _ALIASES[role]:
            found = [k for k, name in simple.items() if name in group.split()]
            if len(found) > 1:
                raise ValueError(
                    f"{table.header}: any of {table.listing(found)} could be the {role} column. "
                    f"Choose one with {option_for(role)}."
                )
            if found:
                roles[role] = found[0]
                break
    if "chrom" not in roles and any(map(_SAMPLE_COLUMN.fullmatch, table.names)):
        raise ValueError(
            f"{table.header}: the signal file has no positions. Export it with the columns Chr "
            "and Position, or join them to it by marker name from PennCNV's PFB file."
        )
    for role, what in (("chrom", "chromosomes"), ("start", "positions")):
        if role not in roles:
            raise ValueError(
                f"{table.header or table.source}: no column of {what} among {table.listing()}. "
                f"Name it with {option_for(role)}. For one series without chromosomes, use "
                "`betagos fit`."
            )
    return roles


def recognise(
    table: InputTable, named: Mapping[str, str], samples: Sequence[str] | None
) -> tuple[dict[str, int], dict[int, str]]:
    """Return the column of each role, and for a wide table the sample in each column."""
    roles = find_roles(table, named, ROLES[1:])
    # In a wide table, "tumour" or "sample" is the name of one sample and holds its measurements.
    heads = [k for k, name in enumerate(table.names) if simplify(name) in SAMPLE_NAMES]
    if "value" in roles or not all(_is_measured(table, k) for k in heads):
        roles = find_roles(table, named, ROLES)
    spare = [k for k in range(len(table.names)) if k not in roles.values()]
    prefixed = {k: m[1] for k in spare if (m := _SAMPLE_COLUMN.fullmatch(table.names[k]))}
    measures = [k for k in spare if _MEASURE.fullmatch(simplify(table.names[k]))]
    is_lone = len(measures) == 1 and table.names[measures[0]] not in (samples or ())
    if "value" not in roles and is_lone and _measurements(table, spare, roles["chrom"]) == measures:
        roles["value"] = measures[0]  # It is named for what it holds, and not for whose it is.
    if "value" not in roles and "sample" not in roles and samples is not None:
        chosen = {k: name for k, name in enumerate(table.names) if name in samples}
        roles = {role: k for role, k in roles.items() if k not in chosen}
        return roles, chosen | {k: n for k, n in prefixed.items() if n in samples}
    values = [roles["value"]] if "value" in roles else list(prefixed)
    values = values or _measurements(table, spare, roles["chrom"])
    if not values or ("sample" in roles and len(values) > 1):
        raise ValueError(
            f"{table.header or table.source}: cannot tell which of {table.listing()} holds the "
            f"measurements. Name it with {option_for('value')}."
        )
    if "sample" not in roles and len(values) == 1:
        for k in (k for k in spare if simplify(table.names[k]) == "id"):
            # It names samples in SEG-like tables, where each name covers many rows, or else probes.
            if table.text(k).unique().size <= max(len(table) / 10, 1):
                roles["sample"] = k
    if "sample" in roles:
        roles["value"] = values[0]
    elif "value" not in roles:
        if left_out := [repr(table.names[k]) for k in spare if k not in values and table.names[k]]:
            table.notes.append(
                f"{table.source}: read {len(values)} column(s) as samples, but not "
                f"{', '.join(left_out)}. To choose, give --samples."
            )
        return roles, {k: prefixed.get(k, table.names[k]) for k in values}
    return roles, {}


def has_ratios(table: InputTable) -> bool:
    """Whether any column may hold measurements other than counts."""
    return any(
        simplify(name) in VALUE_NAMES
        or (
            simplify(name) not in KNOWN_NAMES - SAMPLE_NAMES
            and not is_annotation(name)
            and _has_fractions(table, k)
            and _range(table, k) not in ("shares", "codes")
        )
        for k, name in enumerate(table.names)
    )


def lone_depths(table: InputTable, scale: str | None) -> str | None:
    """The name of a column of depths, if the table has no other measurements.

    With the ``scale`` given, a column ``count`` needs no help: it is a sample like any other.
    """
    names = [simplify(name) for name in table.names]
    counts = ("count", "counts") if scale is None else ()
    found = [k for k, name in enumerate(names) if _DEPTH.fullmatch(name) or name in counts]
    if len(found) != 1 or scale not in (None, "depth") or VALUE_NAMES & set(names):
        return None
    for k, name in enumerate(names):
        is_sample = name in SAMPLE_NAMES and name not in _ALIASES["sample"][0].split()
        is_other = k != found[0] and (is_sample or name not in KNOWN_NAMES)
        if is_other and table.kind(k) != "text" and not is_annotation(table.names[k]):
            return None
        if name in SAMPLE_NAMES and _is_measured(table, k):
            return None
    return table.names[found[0]]


def is_annotation(name: str) -> bool:
    """Whether a column's name says that it describes the probes."""
    return bool(_ANNOTATION.fullmatch(simplify(name)) or _ANNOTATION_ENDING.fullmatch(name))


def _measurements(table: InputTable, spare: list[int], chrom: int) -> list[int]:
    """The columns of a wide table that are samples rather than notes about the probes."""
    counts = [k for k in spare if _ALLELE_COUNT.fullmatch(simplify(table.names[k]))]
    kinds = {k: table.kind(k) for k in spare if not (is_annotation(table.names[k]) or k in counts)}
    ranges = {k: _range(table, k) for k, kind in kinds.items() if kind == "numbers"}
    measured = set(ranges) - {k for k, span in ranges.items() if span == "codes"} or set(ranges)
    # One chromosome may be gained throughout. Over several, these are flags or GC contents.
    if "signed" in ranges.values() and len(table.text(chrom).unique()) > 1:
        measured -= {k for k, span in ranges.items() if span == "shares"}
    are_ratios = any(_has_fractions(table, k) and span != "shares" for k, span in ranges.items())
    if len(counts) > 1 and not are_ratios:
        raise ValueError(
            f"{table.header}: {table.listing(counts)} count bases or alleles. Give the reads of "
            "the two alleles of each site, in columns named ref_count and alt_count."
        )
    return [k for k, kind in kinds.items() if k in measured or kind == "empty"]


def _has_fractions(table: InputTable, column: int) -> bool:
    cells = table.text(column).categories
    return table.kind(column) == "numbers" and any("." in c or "," in c for c in cells)


def _is_measured(table: InputTable, column: int) -> bool:
    """Numbered samples have blocks of rows, or about as many rows each. Read counts do not."""
    codes = table.text(column).codes
    rows = np.unique(codes, return_counts=True)[1]
    are_reads = np.mean(np.diff(codes, prepend=0) != 0) > 0.5 and rows.max() > _UNEVEN * rows.min()
    return _has_fractions(table, column) or (table.kind(column) == "numbers" and bool(are_reads))


def _range(table: InputTable, column: int) -> str | None:
    """Whether a column holds ``codes`` such as identifiers, ``shares`` or ``signed`` values."""
    values = table.numbers(column)
    values = values[np.isfinite(values)]
    if values.size == 0:
        return None
    is_share = values.size >= _MANY and values.min() >= 0 and values.max() <= 1
    if np.all(values == np.round(values)):
        is_orderly = values.size > 3 and np.all(np.diff(values) == 1)
        if is_orderly or np.median(values) > 20:
            return "codes"
    return "shares" if is_share else "signed" if values.min() < 0 else None


def option_for(role: str) -> str:
    flag = f"--{role.replace('_', '-')}-column"
    return f"{flag} (in Python, read_profiles(..., columns={{{role!r}: ...}}))"
