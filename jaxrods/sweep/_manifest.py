"""The description of a sweep that is kept beside its parts, and comparing two of them."""

import hashlib
import json
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxrods
from jaxrods._models.paper.phases import PHASES
from jaxrods._parameters.leaves import Shared, as_given
from jaxrods._parameters.names import named
from jaxrods.sweep import _probes
from jaxrods.sweep._grid import Chunks, Grid
from jaxrods.sweep._task import Task

FORMAT = "jaxrods-sweep"
VERSIONS = 1, 2  # 2 has `keep`, which an older release must not resume without
_LISTED = 10_000  # a longer axis is known by its digest; the parts hold its values
_FACTS = (  # the entries of which the `id` is a digest
    *("kind", "phases", "max_transitions", "precision"),
    *("points", "chunk_size", "parameters", "grid", "keep"),
)

Manifest = dict[str, Any]


def _numbers(values: Any) -> list[float | str]:
    """The shortest digits for their precision. JSON has no inf or nan, so those are text."""
    numbers = (float(str(x)) for x in np.ravel(values))
    return [x if math.isfinite(x) else str(x) for x in numbers]


def _digest(values: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, "<f8").data).hexdigest()


def _axis(name: str, values: Any) -> dict[str, Any]:
    first, last = _numbers(values[[0, -1]])
    axis = {"name": name, "count": len(values), "first": first, "last": last}
    axis["sha256"] = _digest(values)
    return axis | ({"values": _numbers(values)} if len(values) <= _LISTED else {})


def _is_key(x: Any) -> bool:
    return isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def _parameter(leaf: Any) -> Any:
    if not isinstance(leaf, Shared):
        return f"draws with the digest {_digest(leaf)[:32]}" if np.ndim(leaf) else _numbers(leaf)[0]
    # Functions and text show only in the samples of the free energy.
    leaves = (jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(as_given(leaf)))
    numbers = (x for x in leaves if np.asarray(x).dtype.kind in "biuf")
    return [{"shape": list(np.shape(x)), "sha256": _digest(x)} for x in numbers]


def _id(manifest: Manifest) -> str:
    facts = {name: manifest[name] for name in _FACTS if name in manifest}
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]


def is_edited(old: Manifest, new: Manifest) -> bool:
    """Whether the parts' `id` fits neither what their manifest now says, nor the new sweep."""
    return old["id"] not in (_id(old), new["id"])


def describe(task: Task, grid: Grid, chunks: Chunks, params: Any) -> Manifest:
    """All that decides the data, and for the record the versions that began it."""
    facts = {
        "kind": task.kind,
        "phases": [{"name": p.name, "convex": bool(p.convex)} for p in task.phases],
        "max_transitions": task.slots,
        "precision": jax.dtypes.canonicalize_dtype(np.float64).name,
        "points": chunks.points,
        "chunk_size": chunks.size,
        "parameters": {k: _parameter(x) for k, x in named(params).items() if k not in task.varied},
        "grid": [_axis(name, values) for name, values in grid.axes.items()],
    }
    kept = {}
    if task.keep:
        sample = _probes.sample_keep(task, grid, params)
        columns = dict(zip(sample.names, sample.columns, strict=True))
        facts["keep"] = {name: x.dtype.name for name, x in columns.items()}
        kept["keep_samples"] = {name: _numbers(x + 0.0) for name, x in columns.items()}
    own = {phase.name: phase for phase in task.phases if phase not in PHASES}
    return {
        "format": FORMAT,
        "format_version": VERSIONS[bool(task.keep)],
        "id": _id(facts),
        "begun_with": {"jaxrods": jaxrods.__version__, "jax": jax.__version__},
        "missing": "null",
        **facts,
        "samples": {k: _numbers(_probes.sample(task, p, grid, params)) for k, p in own.items()},
        **kept,
    }


def encode(manifest: Manifest) -> bytes:
    """JSON with one line for each entry."""
    lines = (f" {json.dumps(k)}: {json.dumps(x, allow_nan=False)}" for k, x in manifest.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def decode(data: bytes) -> Manifest:
    """A manifest that this version can use, or a ValueError."""
    try:
        manifest = json.loads(data)
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError("it is not the manifest of a jaxrods sweep")
    if (version := manifest.get("format_version")) not in VERSIONS:
        raise ValueError(f"it has format version {version!r}, and this jaxrods reads 1 and 2")
    try:
        Chunks.of(manifest["points"], manifest["chunk_size"] + 0, "cpu")
        sound = manifest["points"] == math.prod(axis["count"] for axis in manifest["grid"])
        sound &= isinstance(manifest["id"], str) and not any(differences(manifest, manifest))
    except (AttributeError, KeyError, TypeError, ValueError):
        sound = False
    if not sound:
        raise ValueError("it is damaged")
    return manifest


def _axis_differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    there, here = (f"{x['count']:,} values from {x['first']} to {x['last']}" for x in (old, new))
    if there != here:
        yield f"{old['name']} has {there} there, and {here} here"
    elif old["sha256"] != new["sha256"]:
        yield f"{old['name']} has other values between {old['first']} and {old['last']}"


def differences(old: Manifest, new: Manifest) -> Iterator[str]:
    """In words, why the sweep in a folder (there) is not the one asked for (here)."""

    def outline(manifest: Manifest) -> dict[str, Any]:
        phases = (p["name"] + ("" if p["convex"] else " (not convex)") for p in manifest["phases"])
        columns = (f"{name} ({kind})" for name, kind in manifest.get("keep", {}).items())
        return {
            "the kept columns are": (", ".join(columns) or "none") if "keep" in manifest else "all",
            "the kind is": manifest["kind"],
            "the phases are": ", ".join(phases),
            "max_transitions is": manifest["max_transitions"],
            "the precision is": manifest["precision"],
            "the axes are": " × ".join(axis["name"] for axis in manifest["grid"]),
        }

    there, here = outline(old), outline(new)
    yield from (f"{k} {there[k]} there, and {here[k]} here" for k in here if there[k] != here[k])
    for before, now in zip(old["grid"], new["grid"], strict=False):
        if before["name"] == now["name"]:
            yield from _axis_differences(before, now)
    if old["points"] == new["points"] and old["chunk_size"] != new["chunk_size"]:
        yield f"the chunk size is {old['chunk_size']} there, and {new['chunk_size']} here"
    for name in old["parameters"] | new["parameters"]:
        before, now = (x["parameters"].get(name, "absent") for x in (old, new))
        if before != now and (isinstance(before, list) or isinstance(now, list)):
            yield f"the Shared parameter {name} has changed"
        elif before != now:
            yield f"{name} is {before} there, and {now} here"
    for name, before in old.get("keep_samples", {}).items():
        now = new.get("keep_samples", {}).get(name, before)
        if not _probes.agree(before, now, new["precision"], old["keep"][name]):
            yield f"keep works out the column {name} differently"
    for name in old["samples"] | new["samples"]:
        if not _probes.agree(old["samples"].get(name), new["samples"].get(name), new["precision"]):
            yield f"the free energy or window of the phase {name} has changed"
