"""Turn formats that are not tables into tables, line for line, so that errors name the right line.

Each function takes a file's name and its lines. A file of another format passes unchanged.
"""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from numpyro_betagos.tables.layout import is_comment

WIG_MARK = "@CO\tWIG\n"  # A line of preamble, which is kept and not remarked on.
AGILENT_FLAG = re.compile(r"[gr]Is(Saturated|Feat(NonUnif|Popn)OL)|IsManualFlag|ControlType")
_HEAD = 50
_DECLARATION = re.compile(r"\W*(fixed|variable)Step\b")
_SETTING = re.compile(r'(\w+)=([^\s,;"]+)')
_BETWEEN_CELLS = re.compile(r'[\s;"]+')
_PLACE = re.compile(r"(\S+):([\d,]+)(?:-([\d,]+))?")
_SPACED_BED = re.compile(r"\s*[^\s,;]+ +\d[\d,]* +\d[\d,]*(\s|$)")
_FEATURES = re.compile(r'(?="?FEATURES\b|(?!.*[Cc]hr)(?=.*LogRatio).*SystematicName).*?([\t,;])')
_AGILENT_COLUMNS = ["SystematicName", "LogRatio"]


def translate_profile(source: str, lines: Iterator[str]) -> Iterator[str]:
    """WIG becomes bedGraph, and Agilent's Feature Extraction file a table of its probes."""
    head = list(islice(lines, _HEAD))
    lines = chain(head, lines)
    if any(map(_DECLARATION.match, head)):
        return _wig(source, lines)
    for found in filter(None, map(_FEATURES.match, head)):
        return _feature_extraction(source, lines, found[1])
    return lines


def translate_regions(source: str, lines: Iterator[str]) -> Iterator[str]:
    """Picard's interval lists, lists of ``chr1:5-9`` and BED with spaces become BED with tabs."""
    is_picard = bool(re.search(r"(?i)\.interval_list(\.\w+)?$", source))
    for line in lines:
        is_picard |= bool(re.match(r'"?@(HD|SQ)\b', line))
        if _SPACED_BED.match(line) and not is_comment(line):
            line = "\t".join(line.split()) + "\n"
        cells = [cell.strip() for cell in line.split("\t")]
        if place := _PLACE.fullmatch(line.strip()):
            chrom, start, end = place[1], place[2], place[3] or place[2]
            line = f"{chrom}\t{_less_one(start)}\t{end.replace(',', '')}\n"
        elif is_picard and len(cells) >= 3 and not is_comment(line):
            line = "\t".join([cells[0], _less_one(cells[1]), cells[2], *cells[4:5]]) + "\n"
        yield line


def translate_track(source: str, lines: Iterator[str]) -> Iterator[str]:
    """WIG becomes bedGraph, and BED may have spaces."""
    return translate_regions(source, translate_profile(source, lines))


def _less_one(position: str) -> str:
    digits = position.replace(",", "")
    return str(int(digits) - 1) if digits.isdecimal() else position


def _wig(source: str, lines: Iterator[str]) -> Iterator[str]:
    chrom, start, step, span = "", None, 0, 1
    for number, line in enumerate(lines, 1):
        if declared := _DECLARATION.match(line):
            settings = dict(_SETTING.findall(line))
            try:
                chrom, span = settings["chrom"], int(settings.get("span", 1))
                start = int(settings["start"]) if declared[1] == "fixed" else None
                step = int(settings.get("step", 1))
                if min(span, step) < 1:
                    raise ValueError
            except (KeyError, ValueError):
                raise ValueError(
                    f"{source}, line {number}: a WIG declaration needs chrom=, for fixedStep also "
                    "start=, and positive whole numbers for step= and span=. Correct the line."
                ) from None
            yield WIG_MARK
        elif is_comment(line) or not line.strip():
            chrom = "" if line.startswith("track") else chrom
            yield line
        elif len(cells := _BETWEEN_CELLS.sub(" ", line).split()) == 4:  # A section of bedGraph.
            yield "\t".join(cells) + "\n"
        elif chrom and start is not None and len(cells) == 1:
            yield f"{chrom}\t{start - 1}\t{start - 1 + span}\t{cells[0]}\n"
            start += step
        elif chrom and start is None and len(cells) == 2 and cells[0].isdecimal():
            yield f"{chrom}\t{int(cells[0]) - 1}\t{int(cells[0]) - 1 + span}\t{cells[1]}\n"
        else:
            raise ValueError(
                f"{source}, line {number}: WIG has one value a line after fixedStep, and a "
                "position and a value after variableStep. Correct or remove the line."
            )


def _feature_extraction(source: str, lines: Iterator[str], delimiter: str) -> Iterator[str]:
    """Keep the place, the ratio and the flags, out of some fifty columns."""
    kept: list[int] = []
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter))
        if "LogRatio" in line and set(_AGILENT_COLUMNS) <= set(cells):
            kept = [
                *map(cells.index, _AGILENT_COLUMNS + list(filter(AGILENT_FLAG.fullmatch, cells)))
            ]
            yield "\t".join(["chrom", "start", "end", *(cells[k] for k in kept)]) + "\n"
        elif cells[:1] == ["FEATURES"]:
            raise ValueError(
                f"{source}, line {number}: an Agilent file needs the columns "
                f"{' and '.join(_AGILENT_COLUMNS)}. Export it from a two-colour CGH protocol."
            )
        elif not kept or is_comment(line) or not "".join(cells).strip():
            yield "\n"
        elif len(cells) <= max(kept):
            raise ValueError(f"{source}, line {number}: the row is cut short. Export it again.")
        else:
            place = _PLACE.fullmatch(cells[kept[0]].strip())
            where = (place[1], place[2], place[3] or place[2]) if place else ("NA",) * 3
            yield "\t".join([*where, *(cells[k] for k in kept)]) + "\n"
