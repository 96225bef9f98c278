"""Quantities as people type them, turned into numbers in fixed units."""

import functools
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from jaxrods._batches.leaves import as_float
from jaxrods._batches.unpromised import is_traced


class Kind(NamedTuple):
    """What a quantity may be."""

    units: tuple[str, ...]  # the first that it converts to is taken
    examples: str
    lowest: str = "above 0"


LENGTH = Kind(("nm",), "300nm, 0.3µm or 180Å")
RADIUS = Kind(("nm",), "10nm or 100Å")
HEIGHT = Kind(("mm",), "5cm or 40mm")
DENSITY = Kind(("g/mL",), "1.37g/cm3 or 1370kg/m3")
MOLAR_MASS = Kind(("g/mol", "Da"), "39MDa or 500kg/mol")
CHARGE = Kind(("e/nm",), "15e/nm", "any")
SALT = Kind(("mM",), "10mM or 0.1mol/L")
TEMPERATURE = Kind(("K",), "25°C or 298K")
CONCENTRATION = Kind(("mg/mL", "µM", "wt%", "vol%"), "100mg/mL, 5wt%, 3vol% or 2µM")
POLYMER_CONCENTRATION = Kind(("mg/mL", "µM", "wt%"), "10mg/mL, 1wt% or 20µM", "0 or more")

_LONGEST = 80  # characters
_QUANTITY = re.compile(r"([-+−]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)")
_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2},[0-9]{3}")
_FACTOR = re.compile(r"\s*([/*·⋅.]?)\s*([^\W\d]+)(?:\s*(?:\^|\*\*)\s*(-?[1-4])|(-?[1-4]))?")
_SPELLINGS = {"Angstrom": "Å", "Ångström": "Å", "KDa": "kDa", "kD": "kDa", "MD": "MDa"}
_DEGREES = {"C": "degC", "°C": "degC", "oC": "degC", "F": "degF", "°F": "degF", "°K": "K"}
_PER_CENT = {
    **dict.fromkeys(("wt", "w", "w/w", "m/m", "weight", "mass"), ("wt%", 1.0)),
    **dict.fromkeys(("vol", "v", "v/v", "volume"), ("vol%", 1.0)),
    **dict.fromkeys(("w/v", "m/v"), ("mg/mL", 10.0)),
}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _for_pint(unit: str) -> str:
    """Only a product of named units gets through, since Pint would evaluate any arithmetic."""
    factors = list(_FACTOR.finditer(unit))
    if not factors or "".join(factor[0] for factor in factors) != unit:
        raise ValueError(unit)
    return "1" + "".join(
        f" {'/' if sign == '/' else '*'} {_SPELLINGS.get(name, name)} ** {marked or bare or 1}"
        for sign, name, marked, bare in (factor.groups() for factor in factors)
    )


@functools.lru_cache(256)
def _conversion(unit: str, kind: Kind) -> tuple[str, float, float] | None:
    """The unit that this one converts to, with the factor and the offset."""
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-").strip()
    if unit.count("%") == 1:
        target, factor = _PER_CENT.get(re.sub(r"[\s%().-]", "", unit.lower()), ("", 1.0))
        return (target, factor, 0.0) if target in kind.units else None
    registry = _registry()
    import pint

    try:
        unit = _DEGREES.get(unit.replace(" ", ""), unit) if kind is TEMPERATURE else unit
        given = registry.parse_units(_for_pint(unit))
        for target in kind.units:
            if "%" not in target and given.is_compatible_with(target):
                zero, one = (registry.Quantity(x, given).m_as(target) for x in (0.0, 1.0))
                # Rounding mends factors such as 999.9999999999999.
                return target, float(f"{one - zero:.13g}"), zero
    except (ValueError, pint.PintError):
        pass
    return None


def has_unit(value: Any) -> bool:
    pair = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)
    return pair or isinstance(value, str) or hasattr(value, "units")


def _split(name: str, value: Any, kind: Kind) -> tuple[Any, str]:
    """The number or numbers, and the unit."""
    if isinstance(value, str):
        found = _QUANTITY.fullmatch(value.strip()) if len(value) <= _LONGEST else None
        if not found:
            raise ValueError(
                f"{name}: cannot read {value[:_LONGEST]!r}; write it as {kind.examples}"
            )
        if _THOUSANDS.fullmatch(number := found[1]):
            either = f"{number.replace(',', '')} or {number.replace(',', '.')}"
            raise ValueError(f"{name}: {number} could be {either}; write the one that you mean")
        return float(number.replace(",", ".").replace("−", "-")), found[2]
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return value.magnitude, f"{value.units:D}"
    if has_unit(value):
        return value
    raise ValueError(
        f"{name} needs a unit: give text such as {kind.examples}, a Pint quantity, "
        f"or (numbers, {kind.units[0]!r})"
    )


def check(name: str, values: Any, unit: str = "", lowest: str = "above 0") -> None:
    """Refuse values that are impossible, unless they are traced."""
    if not is_traced(values):
        x = np.asarray(values)
        allowed = {"above 0": x > 0, "0 or more": x >= 0, "any": True}[lowest] & np.isfinite(x)
        if not allowed.all():
            wrong = x[~allowed][0]
            demand = lowest if np.isfinite(wrong) else "finite"
            raise ValueError(f"{name} must be {demand}, not {wrong:g} {unit}".strip())


def measure(name: str, value: Any, kind: Kind) -> tuple[Any, str]:
    """The value in the first of the kind's units that suits it, and that unit."""
    numbers, unit = _split(name, value, kind)
    if not unit.strip():
        raise ValueError(f"{name} needs a unit, as in {kind.examples}")
    if len(unit) > _LONGEST or not (conversion := _conversion(unit, kind)):
        raise ValueError(f"{name} cannot be in {unit[:_LONGEST]!r}; write it as {kind.examples}")
    target, factor, offset = conversion
    values = as_float(name, as_float(name, numbers) * factor + offset)
    check(name, values, target, kind.lowest)
    if target == "wt%" and not is_traced(values) and np.max(values, initial=0) >= 100:
        raise ValueError(f"{name} must be below 100 wt%")
    return values, target


def read(name: str, value: Any, kind: Kind) -> Any:
    """The value in the kind's unit."""
    return measure(name, value, kind)[0]
