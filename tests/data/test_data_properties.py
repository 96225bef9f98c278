"""Properties of the reader, on synthetic data."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxrods.data import DataError, read
from jaxrods.data._write import write_csv

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)

lengths = st.floats(0, 1e7)
etas = st.floats(1e-9, 1, exclude_max=True)
pressures = st.floats(1e-9, 1e9)
errors = st.none() | st.floats(0, 1)
phases = st.sampled_from(["I", "N", "SmA", "AAA", "ABC", "crystal"])
points = st.lists(st.tuples(lengths, phases | st.just(""), etas, pressures, errors), min_size=1)
pairs = st.lists(st.tuples(lengths, phases, phases, etas, st.none() | etas, errors), min_size=1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "synthetic.csv"


def mapping(names, rows):
    return dict(zip(names.split(), zip(*rows, strict=True), strict=True))


def assert_same(first, second):
    for table in ("pressures", "coexistence", "stability"):
        for name, values in vars(getattr(first, table)).items():
            if name != "origin":
                assert_array_equal(values, getattr(getattr(second, table), name))


@seeded
@given(points, pairs)
def test_the_output_reads_back_exactly(path, points, pairs):
    data = read(
        mapping("l_over_d phase eta pressure eta_err", points),
        mapping("l_over_d phase_1 phase_2 eta_1 eta_2 eta_1_err", pairs),
    )
    stream = io.StringIO()
    write_csv(data, stream)
    path.write_text(stream.getvalue())
    assert_same(read(path), data)


@seeded
@given(
    points=points,
    order=st.permutations(range(5)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n# remark\n"]),
    start=st.sampled_from(["", "# ", "Synthetic rods\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_the_way_of_saving_changes_nothing(
    path, points, order, separator, mark, ending, start, encoding
):
    def cell(value):
        if not isinstance(value, float):
            return value or ("" if separator.strip(" ") else "nan")
        text = f"{value:.17e}".replace(".", mark)
        return f'"{text}"' if mark in separator else text

    names = "L/D Phase eta Pv0/kT eta_err"
    lines = [separator.join(cell(row[i]) for i in order) for row in [names.split(), *points]]
    path.write_bytes((start + ending.join(lines)).encode(encoding))
    assert_same(read(path), read(mapping(names, points)))


def data_or_error(path):
    try:
        return read(path)
    except DataError as error:
        return error


@seeded
@given(st.integers(0, 3), st.integers(0, 2), st.text('0159.,;eD-+ ()±%"|INx\t', max_size=6))
def test_a_damaged_row_is_read_refused_or_noted(path, column, row, text):
    rows = [["5", "I", "0.31", "2.53"] for _ in range(3)]
    rows[row][column] = text
    path.write_text("\n".join(map(",".join, [["L/D", "phase", "eta", "Z"], *rows])), "utf-8")
    if isinstance(data := data_or_error(path), DataError):
        assert f"line {row + 2}" in str(data)
    else:
        commented_out = column == 0 and text.strip(' \t"').startswith("%")
        assert len(data.pressures) == 3 - commented_out


WORDS = ["L/D", "eta", "Z", "phase", "eta_1", "transition", "err", "I", "I-N", "5", "0.3", "1,234"]
pieces = st.sampled_from([*WORDS, *',;\t |&"#(±', "\n", "\n", "L/D,eta,Z\n", "5,0.3,8\n"])


@seeded
@given(st.binary() | st.lists(pieces, max_size=40).map(lambda p: "".join(p).encode()))
def test_any_file_gives_valid_rows_or_a_data_error(path, content):
    path.write_bytes(content)
    if isinstance(data := data_or_error(path), DataError):
        assert "synthetic.csv" in str(data)
    else:
        assert len(data.pressures) + len(data.coexistence) > 0
        assert ((data.pressures.eta > 0) & (data.pressures.eta < 1)).all()
