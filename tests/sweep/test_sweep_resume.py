"""Resuming a sweep, and refusing a folder that belongs to something else."""

import dataclasses
import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import sweep_toy as toy

from jaxrods import Params, Shared, load_params, sweep
from jaxrods.sweep import _folder, _lock, _parts

# Written by jaxrods 0.1.0 in format 1. Later versions must resume them: never write them anew.
SAMPLES = Path(__file__).parent / "format_1"


def test_a_resume_writes_only_what_is_missing(unfinished, finished):
    before = toy.stamps(unfinished)
    del before[unfinished.name]
    assert sweep.summary(unfinished).done == 20
    assert toy.run(unfinished, chunk_size=None) == sweep.summary(finished)
    assert before.items() <= toy.stamps(unfinished).items()
    toy.assert_same_data(unfinished, finished)


@pytest.mark.parametrize("files", [0, 4], ids=["at the manifest", "at a part"])
def test_resume_after_a_full_disk(tmp_path, finished, monkeypatch, files):
    calls = itertools.count()

    def fsync(_):
        if next(calls) >= files:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="no space left on device"):
            toy.run(tmp_path)
    assert len(toy.contents(tmp_path)) == files
    assert toy.contents(tmp_path).items() <= toy.contents(finished).items()
    toy.run(tmp_path)
    toy.assert_same_data(tmp_path, finished)


def test_a_write_that_stops_halfway_leaves_no_part(unfinished, finished):
    resource = pytest.importorskip("resource")
    before, limits = toy.contents(unfinished), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"part-000002.parquet: file too large.*resume"):
            toy.run(unfinished)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert toy.contents(unfinished) == before
    toy.run(unfinished)
    toy.assert_same_data(unfinished, finished)


@pytest.mark.parametrize("kept", [0, 1000])
def test_a_part_that_was_cut_short_is_solved_again(unfinished, finished, kept):
    os.truncate(toy.part(unfinished, 1), kept)
    toy.run(unfinished)
    toy.assert_same_data(unfinished, finished)


def overwrite(path, place, new):
    with path.open("r+b") as file:
        file.seek(place)
        file.write(new)


def test_a_part_that_is_damaged_inside_is_told_and_solved_again(unfinished, finished, caplog):
    value = pd.read_parquet(toy.part(unfinished, 1)).pressure.dropna().to_numpy()[0].tobytes()
    overwrite(toy.part(unfinished, 1), toy.part(unfinished, 1).read_bytes().index(value), bytes(4))
    assert len(pd.read_parquet(toy.part(unfinished, 1))) == 4  # Parquet itself does not notice
    assert sweep.summary(unfinished).done == 16
    assert "part-000001.parquet is damaged" in caplog.text
    toy.run(unfinished)
    toy.assert_same_data(unfinished, finished)


def test_a_wrong_bit_is_found_in_any_byte_but_the_checksums_label(unfinished):
    path, name = toy.part(unfinished, 1), _folder.read_manifest(unfinished)["id"]
    whole, missed = path.read_bytes(), b""
    for place, byte in enumerate(whole):
        overwrite(path, place, bytes([byte ^ 1 << place % 8]))
        missed += bytes([byte]) * (_parts.read_counts(path, name, range(4, 8)) is not None)
        overwrite(path, place, bytes([byte]))
    assert missed == b"crc32:"


def test_a_block_of_zeros_is_found_in_a_part_without_a_checksum(tmp_path):
    toy.run(tmp_path, l_over_d=np.linspace(1, 2, 1000), chunk_size=None)
    path, parquet = toy.part(tmp_path, 0), _parts.arrow().parquet
    table = parquet.read_table(path)
    table = table.replace_schema_metadata({"jaxrods": table.schema.metadata[b"jaxrods"]})
    parquet.write_table(table, path)
    assert sweep.summary(tmp_path).done == 3000
    overwrite(path, path.stat().st_size // 2, bytes(16_384))
    assert sweep.summary(tmp_path).done == 0


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.parametrize("first", [(0, 1), (1, 2)], ids=["alone", "of a cluster"])
def test_a_second_sweep_leaves_a_running_one_alone(unfinished, finished, first):
    with _lock.held(unfinished, *first):
        (unfinished / ".part-000002.parquet.0123abcd.tmp").write_text("being written")
        before = toy.contents(unfinished)
        with pytest.raises(OSError, match="another sweep is running"):
            toy.run(unfinished)
        assert toy.contents(unfinished) == before
        assert sweep.summary(unfinished).done == 20
    for stale in (".lock-0-of-1", ".lock-1-of-2"):  # as a killed run leaves them
        (unfinished / stale).touch()
    toy.run(unfinished)
    toy.assert_same_data(unfinished, finished)


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_sweep_holds_its_folder_while_it_writes(tmp_path, finished, monkeypatch):
    write = _parts.write

    def intrude_and_write(*part):
        with pytest.raises(OSError, match="another sweep"), _lock.held(tmp_path, 0, 1):
            pass
        return write(*part)

    monkeypatch.setattr(_parts, "write", intrude_and_write)
    toy.run(tmp_path)
    toy.assert_same_data(tmp_path, finished)


def assert_refused(folder, message, **changes):
    before = toy.contents(folder), toy.stamps(folder)
    with pytest.raises(ValueError, match=message):
        toy.run(folder, **changes)
    assert (toy.contents(folder), toy.stamps(folder)) == before


def dense_with(**changes):
    return {"phases": [toy.THIN, dataclasses.replace(toy.DENSE, **changes)]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"l_over_d": [1, 2]}, "l_over_d has 9 values from 0.5 to nan there, and 2 values from"),
        ({"vary": {"gap": [0.125, 0.3, 0.625]}}, "gap has other values between"),
        ({"vary": {"scale": toy.GAPS}}, "the axes are l_over_d × gap there, and l_over_d × scale"),
        ({"params": toy.PARAMS | {"scale": 2}}, "scale is 1.0 there, and 2.0 here"),
        (
            {"params": toy.PARAMS | {"weights": Shared(np.array([0.5, 0.25]))}},
            "weights has changed",
        ),
        ({"chunk_size": 8}, "the chunk size is 4 there, and 8 here"),
        ({"pair": ("thin", "dense")}, "the kind is diagram there, and binodal here"),
        ({"max_transitions": 3}, "max_transitions is 1 there, and 3 here"),
        ({"phases": [toy.DENSE, toy.THIN]}, "the phases are thin, dense there"),
        (dense_with(window=lambda *_: (0.05, 0.8)), "window of the phase dense has changed"),
        (
            dense_with(free_energy=lambda *x: toy.DENSE.free_energy(*x) + 1e-8 * x[0]),
            "left alone: the free energy or window of the phase dense has changed",
        ),
    ],
)
def test_a_different_sweep_is_refused_and_the_folder_left_alone(unfinished, changes, message):
    (unfinished / ".part-000002.parquet.0123abcd.tmp").write_text("a draft")
    assert_refused(unfinished, message, **changes)


def test_another_precision_is_refused(unfinished):
    with jax.enable_x64(False):
        assert_refused(unfinished, "the precision is float64 there, and float32 here")


def test_the_same_free_energy_written_anew_is_accepted(finished):
    rounded = dense_with(free_energy=lambda *x: toy.DENSE.free_energy(*x) * (1 + 1e-15))
    assert toy.run(finished, **rounded).done == 27


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    assert_refused(tmp_path, "holds thesis.tex but no _manifest.json")
    with pytest.raises(ValueError, match="is a file"):
        toy.run(tmp_path / "thesis.tex")
    with pytest.raises(OSError, match="cannot make the folder"):
        toy.run(tmp_path / "thesis.tex" / "out")
    with pytest.raises(FileNotFoundError, match="there is no sweep"):
        sweep.summary(tmp_path / "nothing")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: json.dumps(m)[:100], "not valid JSON"),
        (lambda m: "[]", "not the manifest of a jaxrods sweep"),
        (lambda m: json.dumps(m | {"format_version": 3}), "format version 3"),
        (lambda m: json.dumps(m | {"grid": 3}), "damaged"),
        (lambda m: json.dumps(m | {"chunk_size": None}), "damaged"),
    ],
)
def test_an_unusable_manifest_is_refused(unfinished, edit, message):
    path = unfinished / "_manifest.json"
    path.write_text(edit(json.loads(path.read_text())))
    assert_refused(unfinished, message)


def save_manifest_with(folder, **parameters):
    path = folder / "_manifest.json"
    manifest = json.loads(path.read_text())
    manifest["parameters"] |= parameters
    path.write_text(json.dumps(manifest, indent=4, sort_keys=True))


def test_editing_the_manifest_does_not_let_two_sweeps_mix(tmp_path):
    """The paper's phases have no samples of the free energy, which would tell as well."""
    folder = shutil.copytree(SAMPLES / "paper", tmp_path / "out")
    toy.part(folder, 1).unlink()
    save_manifest_with(folder, gamma_t=5.5)
    before = toy.contents(folder)
    with pytest.raises(ValueError, match="has been edited since the sweep began"):
        paper(folder, params=Params(gamma_t=5.5))
    assert toy.contents(folder) == before


def test_a_manifest_that_was_only_saved_another_way_is_resumed(unfinished, finished):
    save_manifest_with(unfinished, scale=1)  # as jq writes 1.0
    toy.run(unfinished)
    toy.assert_same_data(unfinished, finished)


def test_zeros_of_either_sign_are_the_same_sweep(tmp_path):
    toy.run(tmp_path, params=toy.PARAMS | {"unused": 0.0})
    assert toy.run(tmp_path, params=toy.PARAMS | {"unused": -0.0}).done == 27


def test_a_part_from_elsewhere_is_refused(unfinished, tmp_path):
    toy.run(tmp_path / "other", params=toy.PARAMS | {"scale": 0.5})
    for stranger in (toy.part(tmp_path / "other", 2), toy.part(unfinished, 1)):
        shutil.copy(stranger, toy.part(unfinished, 2))
        assert_refused(unfinished, "part-000002.parquet is not a part of this sweep")


@pytest.mark.parametrize("links", [True, False])
def test_the_first_of_two_racing_sweeps_keeps_the_folder(tmp_path, finished, monkeypatch, links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    first = _folder.read_manifest(finished)
    _folder.claim(tmp_path, first)
    with pytest.raises(ValueError, match="holds a different sweep"):
        _folder.claim(tmp_path, first | {"kind": "binodal"})
    assert toy.contents(tmp_path) == {"_manifest.json": toy.contents(finished)["_manifest.json"]}


def paper(out, **changes):
    vary = {"a_smectic": [0.41, 0.5]}
    return sweep.run(out, [2, 3.5, 5, 40], vary=vary, chunk_size=4, **changes)


def own(out):
    return toy.run(out, l_over_d=[1, 2])


def calibrated(out):
    params, vary = load_params("calibrated-1"), {"sma_00": [3.79, 3.8]}
    return sweep.run(out, [0.3, 3.4, 5, 20], vary=vary, params=params, chunk_size=4)


@pytest.mark.parametrize("run", [paper, own, pytest.param(calibrated, marks=pytest.mark.slow)])
def test_a_folder_in_format_1_is_opened_and_resumed(tmp_path, run):
    sample = SAMPLES / run.__name__
    folder = shutil.copytree(sample, tmp_path / "out")
    toy.part(folder, 1).unlink()
    assert run(folder) == sweep.summary(sample)
    rows = pd.read_parquet(folder)
    pd.testing.assert_frame_equal(
        rows, pd.read_parquet(sample), rtol=1e-9, atol=0, check_categorical=False
    )
    if run is paper:
        sequences = rows.query("a_smectic == 0.41").groupby("l_over_d").phase_2
        assert ["-".join(["I", *names]) for _, names in sequences] == [
            *("I-ABC", "I-SmA-ABC", "I-N-SmA-ABC", "I-N-SmA-AAA-ABC")
        ]
        smectic = rows.query("point == 4 and transition == 1")
        np.testing.assert_allclose(smectic[["eta_1", "eta_2"]], [[0.4639, 0.5058]], atol=5e-5)
