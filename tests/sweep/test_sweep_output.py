"""What a sweep writes."""

import json
import sys

import duckdb
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sweep_toy as toy

import jaxrods as rods
from jaxrods import Status, sweep
from jaxrods._runtime import devices, process
from jaxrods.sweep import _parts
from jaxrods.sweep._grid import Chunks, Grid

FAILED = {Status.INVALID_INPUT: 3, Status.OUT_OF_RANGE: 3, Status.WINDOW_EDGE: 1}


def test_every_point_appears_in_order_with_the_exact_answer(finished):
    rows = pd.read_parquet(finished)
    assert list(rows.columns) == [
        *("point", "l_over_d", "gap", "transition", "phase_1", "phase_2", "eta_1", "eta_2"),
        *("pressure", "chemical_potential", "status", "point_status"),
    ]
    assert rows.point.tolist() == list(range(27))
    np.testing.assert_array_equal(rows.l_over_d, np.repeat(toy.L_OVER_D, 3))
    np.testing.assert_array_equal(rows.gap, np.tile(toy.GAPS, 9))
    ok = rows[rows.status == "OK"]
    slope = 0.75 / ok.l_over_d
    assert len(ok) == 20
    assert set(zip(ok.phase_1, ok.phase_2, strict=True)) == {("thin", "dense")}
    exact = np.transpose([slope / 2, slope / 2 + ok.gap, slope**2 / 4, slope])
    np.testing.assert_allclose(ok.loc[:, "eta_1":"chemical_potential"], exact, rtol=1e-10)


def test_failed_points_are_kept_and_counted_by_cause(finished):
    failed = pd.read_parquet(finished).query("status != 'OK'")
    assert failed.point.tolist() == [0, 1, 2, 5, 24, 25, 26]
    assert failed.status.tolist() == ["OUT_OF_RANGE"] * 3 + ["WINDOW_EDGE"] + ["INVALID_INPUT"] * 3
    assert failed.phase_1.isna().tolist() == [True] * 3 + [False] + [True] * 3
    assert failed.loc[:, "eta_1":"chemical_potential"].isna().all(axis=None)
    assert sweep.summary(finished) == toy.run(finished) == sweep.Summary(27, 27, FAILED)


def test_duckdb_opens_the_folder(finished):
    query = "SELECT status, count(*) FROM read_parquet(?) GROUP BY status"
    counts = duckdb.execute(query, [f"{finished}/*.parquet"]).fetchall()
    assert dict(counts) == {"OK": 20} | {status.name: n for status, n in FAILED.items()}


def test_a_comparison_in_sql_or_polars_selects_no_failed_row(finished):
    parts = f"{finished}/*.parquet"
    query = "SELECT count(*) FROM read_parquet(?) WHERE eta_1 > 0"
    assert duckdb.execute(query, [parts]).fetchall() == [(20,)]
    assert len(pl.read_parquet(parts).filter(pl.col("eta_1") > 0)) == 20


def test_a_file_managers_litter_leaves_a_folder_empty(tmp_path):
    for name in (".DS_Store", "Thumbs.db", "._out"):
        (tmp_path / name).write_bytes(b"\0")
    assert toy.run(tmp_path).done == 27


def test_the_manifest_is_strict_json_that_describes_the_sweep(finished):
    manifest = json.loads((finished / "_manifest.json").read_text(), parse_constant=pytest.fail)
    assert (manifest["format"], manifest["format_version"]) == ("jaxrods-sweep", 1)
    assert [(axis["name"], axis["values"]) for axis in manifest["grid"]] == [
        ("l_over_d", [*toy.L_OVER_D[:-1], "nan"]),
        ("gap", toy.GAPS),
    ]
    assert manifest["parameters"].keys() == {"scale", "weights"}
    assert manifest["parameters"]["scale"] == 1


def test_rows_of_diagrams_with_no_transition_or_a_late_failure(tmp_path):
    ok, unused, late = Status.OK, Status.NOT_STABLE, Status.NOT_CONVERGED
    one = np.array([[0, 1], [-1, -1], [0, -1], [-1, -1], [0, 1]], np.int32)
    values = np.where(one < 0, np.nan, np.arange(10).reshape(5, 2))
    found = rods.PhaseDiagram(
        *(one, np.where(one < 0, one, one + 1), values, values, values, values),
        transition_status=np.where(one < 0, unused, ok).astype(np.int32),
        status=np.array([ok, ok, late, late, ok], np.int32),
        phases=("a", "b", "c"),
    )
    path = tmp_path / "part.parquet"
    counts = _parts.write(path, "id", range(10, 14), {"l_over_d": np.arange(5.0)}, found)
    assert counts == _parts.read_counts(path, "id", range(10, 14)) == {ok: 2, late: 2}
    columns = "point, l_over_d, transition, phase_2, status, point_status"
    assert duckdb.execute(f"SELECT {columns} FROM read_parquet(?)", [str(path)]).fetchall() == [
        (10, 0, 0, "b", "OK", "OK"),
        (10, 0, 1, "c", "OK", "OK"),
        (11, 1, 0, None, "NOT_STABLE", "OK"),
        (12, 2, 0, "b", "OK", "NOT_CONVERGED"),
        (13, 3, 0, None, "NOT_CONVERGED", "NOT_CONVERGED"),
    ]
    np.testing.assert_array_equal(pd.read_parquet(path).pressure, [0, 1, np.nan, 4, np.nan])


def test_a_non_convex_phase_coexists_with_itself(tmp_path):
    def double_well(eta, l_over_d, params):
        return ((eta - 0.4) ** 2 - params["width"] ** 2) ** 2 + eta - 0.01

    well = rods.Phase("well", double_well, lambda *_: (0.15, 0.9))
    widths = np.array([0.1, 0.15])
    sweep.run(
        tmp_path, 5, {"width": 0}, vary={"width": widths}, phases=[well], pair=("WELL", "well")
    )
    rows = pd.read_parquet(tmp_path)
    assert rows.phase_1.tolist() == rows.phase_2.tolist() == ["well", "well"]
    np.testing.assert_allclose([rows.eta_1, rows.eta_2], [0.4 - widths, 0.4 + widths], rtol=1e-9)


def test_progress_is_drawn_only_on_request(unfinished, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")  # older versions of tqdm cut the line to it
    monkeypatch.setenv("LINES", "50")
    toy.run(unfinished, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
    assert "3 INVALID_INPUT, 3 OUT_OF_RANGE, 1 WINDOW_EDGE" in err
    toy.part(unfinished, 0).unlink()
    toy.run(unfinished)
    assert capsys.readouterr() == ("", "")


def test_a_chunk_of_a_huge_grid_is_made_from_indices():
    axis = np.arange(3000.0)
    grid = Grid.of(axis, {"a": axis, "b": axis})
    chunks = Chunks.of(grid.size, None, "cpu")
    last = chunks.count - 1
    assert chunks.span(last).stop == 3000**3
    points = chunks.padded(last)
    assert (points[0], len(points)) == (chunks.span(last).start, chunks.size)
    np.testing.assert_array_equal(grid.at(points), np.unravel_index(points, (3000,) * 3))


def test_accelerators_get_larger_chunks_and_small_grids_small_ones():
    assert Chunks.of(10**8, None, "gpu").size > Chunks.of(10**8, None, "cpu").size
    assert Chunks.of(100, None, "gpu").size == Chunks.of(100, None, "cpu").size == 128


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"vary": {"gapp": [1]}}, ValueError, "unknown parameter 'gapp' .did you mean 'gap'"),
        ({"vary": {"weights": [1]}}, ValueError, "weights is Shared"),
        ({"vary": {"gap": []}}, ValueError, "gap must be a flat list of one or more"),
        ({"vary": {"gap": ["a"]}}, TypeError, "gap must be real numbers"),
        ({"vary": [("gap", 1)]}, TypeError, "vary must map names to values"),
        ({"vary": {"Pressure": [1]}}, ValueError, "already has a column"),
        ({"vary": {"l_over_d": [1]}}, ValueError, "already has a column"),
        ({"l_over_d": [[1, 2]]}, ValueError, r"not of shape \(1, 2\)"),
        ({"l_over_d": range(10**12)}, ValueError, "10,000,000 values at most"),
        ({"l_over_d": np.ones(2_000_000)}, ValueError, "more than 1,000,000 parts"),
        ({"params": toy.PARAMS | {"scale": [1, 2]}}, ValueError, "scale has shape .* vary="),
        ({"chunk_size": 0}, ValueError, "chunk size must be from 1 to"),
        ({"chunk_size": 2**23}, ValueError, "chunk size must be from 1 to"),
        ({"pair": "thin"}, ValueError, "pair must be two phases"),
        ({"pair": ("thin", "N")}, ValueError, "the phases are thin, dense"),
        ({"pair": ("thin", "dense"), "max_transitions": 2}, ValueError, "is for diagrams"),
        ({"device": "abacus"}, ValueError, "the devices are cpu, gpu, tpu"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, changes, error, message):
    with pytest.raises(error, match=message):
        toy.run(tmp_path / "out", **changes)
    assert not toy.contents(tmp_path)


def test_a_sweep_that_cannot_be_traced_does_not_claim_the_folder(tmp_path):
    with pytest.raises(ValueError, match="cannot coexist with itself"):
        sweep.run(tmp_path, 5, pair=("N", "N"))
    assert not toy.contents(tmp_path)


def test_missing_pyarrow_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        toy.run(tmp_path)


@pytest.mark.parametrize(("chosen", "threads"), [(-1, 3), (1, 1)])
def test_one_cpu_device_is_given_a_chunk_for_each_core(chosen, threads, tmp_path, monkeypatch):
    """Unless the number of devices was chosen."""
    setting, submit, used = devices.setting, process.submit, set()
    monkeypatch.setattr(process, "usable_cores", lambda: 3)
    monkeypatch.setattr(devices, "setting", lambda k: chosen if "cpu_dev" in k else setting(k))
    monkeypatch.setattr(process, "submit", lambda pool, *job: used.add(pool) or submit(pool, *job))
    toy.run(tmp_path)
    assert len(used - {process.compiler}) == threads
    first = pd.read_parquet(tmp_path).query("l_over_d == 2 and gap == 0.25").iloc[0]
    assert first.eta_1 == pytest.approx(0.75 / 2 / 2)


@pytest.mark.slow
def test_a_sweep_runs_with_jit_turned_off_for_all_threads(tmp_path):
    jax.config.update("jax_disable_jit", True)
    try:
        found = sweep.run(tmp_path, [2.0], toy.PARAMS, pair=(toy.THIN, toy.DENSE))
    finally:
        jax.config.update("jax_disable_jit", False)
    assert (found.done, found.failed) == (1, {})
