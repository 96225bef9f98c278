"""One synthetic table, written in random combinations of all the forms."""

import io
import math
import random

import openpyxl
import pytest
from numpy.testing import assert_allclose

from jaxrods.data import DataError, read

# Three series of unequal length: L/D, phase, and points of η and Π v₀/kT.
SERIES = [
    (5, "I", [(0.31, 2.53), (0.352, 3.63), (0.37, 4.2)]),
    (5, "N", [(0.436, 5.8), (0.448, 6.2)]),
    (3.5, "SmA", [(0.55, 9.1)]),
]
SPELT = {"I": "isotropic", "N": "Nematic", "SmA": "smectic"}
# By the name that states a unit: a name that does not, the unit on its own, and the option.
DENSITIES = {
    "eta": ("eta", "", "eta"),
    "eta(%)": ("eta", "%", "percent"),
    "rhoD3": ("rho", "1/D^3", "rhoD3"),
}
PRESSURES = {
    "Pv0/kT": ("P", "kT/v0", "Pv0/kT"),
    "PD3/kT": ("P", "kT/D^3", "PD3/kT"),
    "Z": ("P", "P/rhokT", "Z"),
}
TOOLS = [
    "csv",
    "semicolons",
    "tabs",
    "spaces",
    "markdown",
    "R",
    "Origin",
    "PLUMED",
    "Grace",
    "Mathematica",
    "xlsx",
]
MISTAKES = {
    "no unit": "does not say its unit",
    "other L/D": "contradicts",
    "laboratory unit": "cannot be in the unit 'bar'",
}
CAUSES = MISTAKES | {"units that start as a comment": "looks like a percentage"}


def measured(length, eta, pressure, density_name, pressure_name):
    v0 = math.pi / 6 + math.pi / 4 * length
    return [
        {"eta": eta, "eta(%)": 100 * eta, "rhoD3": eta / v0}[density_name],
        {"Pv0/kT": pressure, "PD3/kT": pressure / v0, "Z": pressure / eta}[pressure_name],
    ]


def arrange(rng, tool, mistake):
    """Return lines as (kind, cells), and the options that they need."""
    density, pressure = rng.choice([*DENSITIES]), rng.choice([*PRESSURES])
    open_names, units, flags = zip(DENSITIES[density], PRESSURES[pressure], strict=True)
    spaced = tool in ("spaces", "R", "PLUMED", "Grace")
    shape = rng.choice(["long", "blocks", "wide"]) if mistake != "other L/D" else "blocks"
    where = rng.choice(["names", "row", "comment", "sentence", "option"])
    where = {"no unit": "option", "laboratory unit": "sentence"}.get(mistake, where)
    if where == "row" and tool in ("R", "PLUMED", "Grace"):
        where = "comment"
    if where == "comment" and (tool in ("markdown", "xlsx") or tool == "R"):
        where = "sentence"
    if mistake == "laboratory unit":
        units = units[0], "bar"
    names = [density, pressure] if where == "names" else list(open_names)
    options = {"l_over_d": 5} if mistake == "other L/D" else {}
    if where == "option" and mistake != "no unit":
        options |= {"density_unit": flags[0], "pressure_unit": flags[1]}
    order = rng.choice([slice(None), slice(None, None, -1)])
    series = [
        (
            length,
            rng.choice([phase, SPELT[phase]]),
            [measured(length, *p, density, pressure)[order] for p in points],
        )
        for length, phase, points in SERIES
    ]

    lines = [("text", ["Synthetic rods"])] * rng.randrange(2)
    if where == "sentence":
        lines += [("text", [f"{n} in {u}"]) for n, u in zip(names, units, strict=True) if u]
    names, units = names[order], list(units[order])

    def head(names, units):
        blank, form = rng.choice([("-", "{}"), ("[-]", "[{}]"), ("-" * spaced, "{}")])
        under = [(where, [form.format(unit) if unit else blank for unit in units])]
        return [("names", names), *under * (where in ("row", "comment"))]

    if shape == "long":
        lines += head(["L/D", "phase", *names], ["", "", *units])
        return lines + [("data", [x, phase, *p]) for x, phase, ps in series for p in ps], options
    if shape == "blocks":
        again = rng.randrange(2)
        for number, (length, phase, points) in enumerate(series):
            heading = [("text", [f"L/D = {length}"]), ("text", [f"phase: {phase}"])]
            header = head(names, units) * (again or not number)
            lines += rng.choice([heading + header, header + heading])
            lines += [("data", point) for point in points]
        return lines, options
    if spaced or rng.randrange(2):
        lines += head(["L/D", "phase", *names] * 3, ["", "", *units] * 3)
        columns = [[[length, phase, *p] for p in points] for length, phase, points in series]
    else:
        lines += [
            ("row", [c for x, phase, _ in series for c in (f"L/D = {x}", SPELT.get(phase, phase))])
        ]
        lines += head(names * 3, units * 3)
        columns = [points for _, _, points in series]
    for row in range(3):
        cells = (c[row] if row < len(c) else [None] * len(c[0]) for c in columns)
        lines.append(("data", [cell for part in cells for cell in part]))
    return lines, options


def as_workbook(rng, lines):
    book = openpyxl.Workbook()
    sheet, old = book.active, book.create_sheet()
    old.sheet_state = "hidden"
    for row in (["L/D", "eta", "Z"], [1, 0.1, 1]):
        old.append(row)
    left = [None] * rng.randrange(2)
    for kind, cells in lines:
        sheet.append(left + cells)
        if kind == "data" and rng.random() < 0.3:
            sheet.append(left + cells)
            sheet.row_dimensions[sheet.max_row].hidden = True
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def as_text(rng, tool, lines):
    separator = {
        "csv": ",",
        "semicolons": ";",
        "tabs": "\t",
        "Origin": "\t",
        "markdown": " | ",
        "Mathematica": ", ",
    }.get(tool, " ")
    missing = {"R": "NA", "Origin": "--", "Mathematica": "Missing[]"}.get(
        tool, "nan" * (separator == " ")
    )
    form, mark = (
        rng.choice(["{!r}", "{:.16e}"]),
        rng.choice(".,") if tool in ("semicolons", "Origin") else ".",
    )

    def cell(value):
        if isinstance(value, str):
            return f'"{value}"' if tool in ("R", "Mathematica") else value
        text = missing if value is None else form.format(value).replace(".", mark)
        return text.replace("e", "*^") if tool == "Mathematica" else text

    written = ["@TYPE xy"] if tool == "Grace" else []
    for number, (kind, cells) in enumerate(lines):
        line = separator.join(map(cell, cells))
        if kind in ("text", "comment"):
            text = separator.join(cells)
            if tool == "Grace" and lines[number - 1][0] == "data":
                written.append("&")
            bare = kind == "text" and tool in ("csv", "tabs", "markdown") and rng.randrange(2)
            line = f"(* {text} *)" if tool == "Mathematica" else text if bare else f"# {text}"
        elif kind == "names" and tool in ("PLUMED", "Grace"):
            line = f"#! FIELDS {line}" if tool == "PLUMED" else f"# {line}"
        elif tool == "R" and kind == "data":
            line = f'"{number}" {line}'
        elif tool == "markdown":
            line = f"| {line} |" + "\n|---|---|" * (kind == "names")
        elif tool == "Mathematica":
            line = f"{{{line}}},"
        written.append(line)
    text = rng.choice(["\n", "\r\n", "\n\n"]).join(written)
    text = f"{{{text.rstrip(',')}}}" if tool == "Mathematica" else text
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("tool", TOOLS)
def test_the_same_numbers_come_back_or_the_cause_is_named(save, tool):
    expected = [(length, phase, *point) for length, phase, points in SERIES for point in points]
    lengths, phases, *numbers = zip(*expected, strict=True)
    for seed in range(60):
        rng = random.Random(f"{tool} {seed}")
        mistake = rng.choice([*MISTAKES, *[None] * 12])
        lines, options = arrange(rng, tool, mistake)
        path = save(as_workbook(rng, lines) if tool == "xlsx" else as_text(rng, tool, lines))
        if tool == "spaces" and not mistake and ("row", "%") in [(k, c[0]) for k, c in lines]:
            mistake = "units that start as a comment"
        if mistake:
            with pytest.raises(DataError, match=CAUSES[mistake]):
                read(path, **options)
            continue
        rows = read(path, **options).pressures
        assert (tuple(rows.l_over_d), tuple(rows.phase)) == (lengths, phases), path
        assert_allclose([rows.eta, rows.pressure], numbers, rtol=1e-14, err_msg=str(path))
