"""One cell as a number and its error: 0.31, 0,31, 3.1D-01, 0.310(2), 0.31 ± 0.002, 31%."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from jaxrods.data._dataset import Floats

SAMPLE = 200

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "none", "null", "?", "...", "…"}
_MISSING |= {"-", "--", "---", "–", "—", "−", "indeterminate", "missing[]"}
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = _WIDE | str.maketrans("−–\u00a0\u202f\u2009’", "--   '", "\u200b\u200e\u200f\ufeff")
# Raised digits count only as a power of ten. Elsewhere they are footnote marks.
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_TIMES_TEN = re.compile(
    r" ?(?:(?:[×x*·]|\\times|\\cdot) ?10|\*(?=\^))"
    r"(?:(?:\^|\*\*)[{(]?([-+]?\d+)[})]?|([⁺⁻]?[⁰¹²³⁴-⁹]+))"
)
_WRAPPED = re.compile(r"""\*\*(.+)\*\*|`(.+)`|\$(.+)\$|="(.+)"|'(.+?)'?""")
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?:(?:[ ']\d{3})+(?:[.,]\d*)?|(?:,\d{3})+\.\d*|(?:\.\d{3})+,\d*|(?:,\d{3}){2,})"
)
_DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)"
_POWER = r"(?:[eEdD]([-+]?\d{1,4}))?"
_PLUS_MINUS = r" ?(?:±|\+/?-|\$?\\pm\$?) ?"
_PLAIN = re.compile(rf"([-+]?{_DIGITS}){_POWER}")
_BRACKET = re.compile(rf"([-+]?{_DIGITS}){_POWER} ?\(({_DIGITS})\){_POWER}")
_WITH_ERROR = re.compile(rf"([-+]?{_DIGITS}){_POWER}{_PLUS_MINUS}({_DIGITS}){_POWER}")
_SHARED_POWER = re.compile(rf"\(([-+]?{_DIGITS}){_PLUS_MINUS}({_DIGITS})\){_POWER}")
_MARKED = re.compile(r"(\d*)([.,])(\d+)([.,eEdD]?)")
_LONGEST = 100
# Mathematica's marks of precision and its numbers with errors.
_PRECISION = re.compile(r"(?<=[\d.])``?[\d.]*")
_AROUND = re.compile(r"Around\[(.+), ?(.+)\]")


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def is_number(text: str) -> bool:
    return parse(text.rstrip("% ")) is not None


def parse(text: str) -> tuple[float, float] | None:
    """Return the value and its error (NaN if there is none), or None if this is no number."""
    if len(text) > _LONGEST:
        return None
    if match := _PLAIN.fullmatch(text.replace(",", ".")):
        return _scaled(*match.groups()), math.nan
    text = " ".join(text.translate(_TYPOGRAPHY).split())
    if match := _WRAPPED.fullmatch(text):
        text = next(group for group in match.groups() if group)
    text = _AROUND.sub(r"\1±\2", _PRECISION.sub("", text))
    text = _TIMES_TEN.sub(lambda m: "e" + (m[1] or m[2].translate(_RAISED)), text)
    if _GROUPED.fullmatch(text):
        text = text.replace(text.lstrip("0123456789")[0], "")
    text = text.replace(",", ".")

    if match := _PLAIN.fullmatch(text):
        return _scaled(*match.groups()), math.nan
    if (match := _BRACKET.fullmatch(text)) and not (match[2] and match[4]):
        value, error, power = match[1], match[3], int(match[2] or match[4] or 0)
        # 0.310(2) counts in the last digit, and 12.3(1.2) in the value's own unit.
        decimals = 0 if "." in error else len(value.partition(".")[2])
        return _scaled(value, power), _scaled(error, power - decimals)
    # 3.1 ± 0.2e-1 might mean (3.1 ± 0.2)e-1, but programs print 0.31 ± 2e-05, so each its own.
    if match := _WITH_ERROR.fullmatch(text):
        return _scaled(match[1], match[2]), _scaled(match[3], match[4])
    if match := _SHARED_POWER.fullmatch(text):
        return _scaled(match[1], match[3]), _scaled(match[2], match[3])
    return None


def _scaled(digits: str, power: str | int | None) -> float:
    return float(f"{digits}e{power or 0}")  # rounds once, unlike a product


def sample(cells: Sequence[str] | Floats) -> Floats:
    """Read enough of a column to show what kind of table it is in. Other text gives NaN."""
    parsed = (parse(str(cell).rstrip("% ")) for cell in cells[:SAMPLE])
    return np.array([number[0] if number else np.nan for number in parsed])


def shifted(value: float, places: int) -> float:
    """Move the decimal point, so that 35.2% is 0.352 to the last digit."""
    return float(Decimal(str(value)).scaleb(places))


def decimal_mark(text: str) -> tuple[str, bool]:
    """Return a cell's "." or ",", if any, and whether it could be a thousands separator."""
    match = _MARKED.search(text)
    if not match or match[4] in (".", ","):
        return "", False
    whole, mark, decimals, power = match.groups()
    return mark, 0 < len(whole) <= 3 and whole[0] != "0" and len(decimals) == 3 and not power
