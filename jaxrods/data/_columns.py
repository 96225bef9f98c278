"""What each column of a table means, by its name, its neighbours and the units in the text."""

from dataclasses import replace

from jaxrods.data import _units
from jaxrods.data._captions import LAB_UNIT, is_telling
from jaxrods.data._errors import DataError, quote
from jaxrods.data._names import MEASURED, Meaning, Meanings, key, meaning, unit_of
from jaxrods.data._options import Options
from jaxrods.data._table import Statement, Table

# Beside these neighbours a name is a coordinate, the edge of a cell or an angle.
_OTHER_SENSES = {"z": {"x", "y"}, "c": {"a", "b"}, "phi": {"theta"}}


def renamed(table: Table, options: Options) -> list[str]:
    """Apply the ``columns`` option."""
    given = options.columns
    if not given:
        return [options.rename(name) for name in table.names]
    # The bars around a Markdown table give an empty column at each end.
    filled = [i for i, name in enumerate(table.names) if name or any(table.columns[i])]
    names = list(table.names)
    if names[-len(given) :] == given:
        return names
    places = range(len(names)) if len(names) == len(given) else filled
    if len(places) != len(given):
        raise DataError(
            f"{table.header}: {len(places)} columns, but {options.spell('columns')} names "
            f"{len(given)}"
        )
    for i, name in zip(places, given, strict=True):
        old, new = meaning(names[i]), meaning(name)
        if old and new and old.quantity and _contradicts(old, new):
            raise DataError(
                f"{table.header}: column {i + 1} is {quote(names[i])}, but "
                f"{options.spell('columns')} calls it {quote(name)}. If that is meant, rename it "
                f"with {options.spell_rename(name)}"
            )
        names[i] = name
    return names


def _contradicts(old: Meaning, new: Meaning) -> bool:
    stated = old.unit is not None and not old.plain
    same = (old.quantity, old.error) == (new.quantity, new.error)
    return not same or (stated and old.unit != new.unit)


def look_up(table: Table, names: list[str], options: Options, notes: list[str]) -> Meanings:
    meanings = {i: found for i, name in enumerate(names) if (found := meaning(name))}
    keys = set(map(key, names))
    doubtful = {name for name, others in _OTHER_SENSES.items() if others <= keys}
    for i, found in list(meanings.items()):
        left = meanings.get(i - 1)
        height = names[i] == "z" and Meaning("pressure") in meanings.values()
        if (height or key(names[i]) in doubtful) and not options.chose(table.names[i]):
            del meanings[i]
        elif not found.quantity and left and left.quantity in MEASURED and not left.error:
            meanings[i] = replace(left, error=True)  # a bare "error" follows its value
            taken = f"column {i + 1} ({quote(names[i])}) as the error of {quote(names[i - 1])}"
            notes.append(f"{table.source}: took {taken}")
    units = [said for said in table.statements if said.role == "unit"]
    for said in sorted(units, key=lambda said: not said.columns):  # a row outranks a sentence
        about = [i for i, found in meanings.items() if _is_about(said, i, names[i], found)]
        if not about:
            notes.append(f"{said.place}: the unit {quote(said.value)} was not used")
        for i in about:
            if meanings[i].error and not unit_of(said.value, meanings[i].quantity):
                del meanings[i]  # the error may be relative
            else:
                meanings[i] = _with_unit(meanings[i], names[i], said)
    return meanings


def _is_about(said: Statement, column: int, name: str, found: Meaning) -> bool:
    if said.columns:
        return column in said.columns and found.quantity in MEASURED
    subject = meaning(said.name)
    if not subject or subject.quantity != found.quantity or (found.unit and not found.plain):
        return False
    if key(said.name) in ("pressure", "density"):
        return found.unit != _units.ETA
    return key(said.name) in key(name) if found.error or found.side else key(said.name) == key(name)


def _with_unit(found: Meaning, name: str, said: Statement) -> Meaning:
    """Give a column the unit that the text states. One that is not known leaves it open."""
    unit = unit_of(said.value, found.quantity)
    yields = found.plain and (found.unit == _units.PV0 or unit == _units.PERCENT)
    if (yields or found.unit in (None, unit)) and (unit or not LAB_UNIT.search(said.value)):
        return replace(found, unit=unit, plain=False)
    if unit or is_telling(said.value):
        raise DataError(
            f"{said.place}: column {quote(name)} cannot be in the unit {quote(said.value)}. "
            f"The units are {', '.join([*_units.DENSITY, *_units.PRESSURE])}"
        )
    return found
