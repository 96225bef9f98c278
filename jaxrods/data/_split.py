"""From one line to its cells."""

import csv
import re
from collections.abc import Iterator

from jaxrods.data._names import meaning

SPACE = " "
SEPARATORS = ("\t", ";", "|", "&", ",", SPACE)

# Spaces inside a cell: "smectic A", 0.31 ± 0.002, 0.310 (2), 31 %, P [kT/v0].
_WORD = re.compile(r'"([^"]*)"|((?i:smectic a\b)|\S+(?: \([^()±]*\)\S*| \[[^][]*\]| %(?!\S))*)')
_NEEDS_CARE = re.compile(r'["±(\[%]|\+/?-|(?i:smectic a)')
_GLUE = re.compile(r"(?<=[\d.])\s*(?:±|\+/?-)\s*(?=[\d.])")
_REMARK = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?])")
_PHRASE_WORDS = 60
_SENTENCE_WORDS = {"vs", "vs.", "versus", "against", "and", "as", "at", "for", "from", "of", "the"}
_NAME_PARTS = {"fraction", "frac", "ratio", "factor", "number", "reduced", "osmotic", "in"}
_LEAD = re.compile(
    r"(?i)\s*(?:(?:columns?|cols|fields|variables|format|data) ?[:=]|columns\s|fields\s)\s*"
)
_NUMBERING = re.compile(r"(?<!\S)(?:[\[(]\d+[])]|\d+[:.)](?!\d))\s*")
_BAR = re.compile(r"(?<!\\)\|")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        if not _NEEDS_CARE.search(line):
            return line.split()
        return [quoted or bare for quoted, bare in _WORD.findall(_GLUE.sub("±", line))]
    if separator == "&":
        line = line.partition("\\\\")[0]
    if separator == "|" and "\\|" in line:
        cells = _BAR.split(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def split_row(line: str, separator: str, width: int) -> list[str]:
    """Split a line without its closing "# remark". In "run #3,5,I" the mark is part of a cell."""
    if "#" in line and (remark := _REMARK.search(line)):
        before = line[: remark.start()]
        cells = split(before, separator)
        if before.count('"') % 2 == 0 and len(cells) >= width:
            return cells
    return split(line, separator)


def header_readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each separator that a header could have, with the names it gives."""
    if lead := _LEAD.match(line):  # taken for a name, it would shift the others
        line = line[lead.end() :]
    if _NUMBERING.match(line.lstrip()):
        line = _NUMBERING.sub(" ", line)
    for separator in SEPARATORS[:-1]:
        if separator in line:
            yield separator, split(line, separator)
    yield SPACE, re.split(r"\s{2,}|\t", line.strip())
    words = split(line, SPACE)
    if "=" in words or _SENTENCE_WORDS.intersection(word.lower() for word in words):
        return  # "pressure vs eta" is a title, even above three columns
    phrases = _phrases(words) if len(words) <= _PHRASE_WORDS else words
    # "packing fraction" never names two columns, but "eta error" may.
    if not any(_NAME_PARTS & set(name.lower().split()) for name in set(phrases) - set(words)):
        yield SPACE, words
    yield SPACE, phrases


def _is_name(words: list[str]) -> bool:
    found = meaning(" ".join(words))
    if found and found.side:  # "eta P" and "P N" are two columns each
        return found.quantity != "pressure" and found.side != "P"
    return found is not None


def _phrases(words: list[str]) -> list[str]:
    """Join the words of names such as "packing fraction"."""
    names, start = [], 0
    while start < len(words):
        count = next((n for n in (3, 2) if _is_name(words[start : start + n])), 1)
        names.append(" ".join(words[start : start + count]))
        start += count
    return names
