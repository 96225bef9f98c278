"""A sweep's folder: whose it is, and which parts it holds.

Readers of Parquet skip names that start with "_" or ".", as the manifest and all drafts do.
"""

import contextlib
import logging
import os
import re
import secrets
from collections import Counter
from collections.abc import Container
from pathlib import Path

from jaxrods._files import atomic, check_writable
from jaxrods._status import Status
from jaxrods.sweep import _lock, _manifest, _parts
from jaxrods.sweep._grid import Chunks
from jaxrods.sweep._manifest import Manifest

MANIFEST = "_manifest.json"
_PART = re.compile(r"part-(\d{6})\.parquet", re.ASCII)
_PART_DRAFT = re.compile(rf"\.{_PART.pattern}\.\w+\.tmp", re.ASCII)
# Locks, drafts of the manifest, and what file managers leave in any folder that they have shown.
_IGNORED = re.compile(
    rf"{_lock.NAME.pattern}|\.+_manifest\.[\w.]+\.tmp|\.DS_Store|\._.*|\.directory|Thumbs\.db|desktop\.ini"
)
_MOST_DIFFERENCES = 3


def part_path(folder: Path, part: int) -> Path:
    return folder / f"part-{part:06d}.parquet"


def read_manifest(folder: Path) -> Manifest | None:
    """The manifest, or None if the folder is new or empty. Any other folder is refused."""
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise ValueError(f"{folder} is a file; a sweep is written to a folder")
    # Listed first, since another process may write the manifest and then a part at any moment.
    names = [name for name in os.listdir(folder) if not _IGNORED.fullmatch(name)]
    path = folder / MANIFEST
    if path.exists():
        try:
            return _manifest.decode(path.read_bytes())
        except ValueError as error:
            raise ValueError(f"cannot use {path}: {error}") from None
    if names:
        raise ValueError(
            f"{folder} holds {min(names)} but no {MANIFEST}, so it is not a sweep's folder; "
            "name a new or empty one"
        )
    return None


def check_same(folder: Path, old: Manifest, new: Manifest) -> None:
    """Raise a ValueError that says how the folder's sweep differs, if it does."""
    reasons = list(_manifest.differences(old, new))[:_MOST_DIFFERENCES]
    if _manifest.is_edited(old, new):
        reasons.append(f"its {MANIFEST} has been edited since the sweep began")
    if reasons:
        raise ValueError(
            f"{folder} holds a different sweep and was left alone: {'; '.join(reasons)}. "
            "Name another folder"
        )


def prepare(folder: Path) -> None:
    """Make the folder, or say why nothing can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"cannot make the folder {folder}: {str(error.strerror).lower()}") from error
    check_writable(part_path(folder, 0).with_suffix(".tmp"))


def claim(folder: Path, manifest: Manifest) -> None:
    """Put the manifest in place. Of several processes the first wins, and the rest must agree."""
    path, draft = folder / MANIFEST, folder / f".{MANIFEST}.{secrets.token_hex(4)}.tmp"
    try:
        with atomic(draft) as file:
            file.write(_manifest.encode(manifest))
        try:
            os.link(draft, path)  # unlike a rename, it never replaces
        except OSError:
            if not path.exists():  # a file system without hard links
                os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    check_same(folder, _manifest.decode(path.read_bytes()), manifest)


def finished(
    folder: Path, manifest: Manifest, among: Container[int] | None = None
) -> dict[int, Counter[Status]]:
    """The points by status of each whole part."""
    chunks = Chunks(manifest["points"], manifest["chunk_size"])
    parts = (int(match[1]) for match in map(_PART.fullmatch, os.listdir(folder)) if match)
    counts = {
        k: _parts.read_counts(part_path(folder, k), manifest["id"], chunks.span(k))
        for k in sorted(parts)
        if among is None or k in among or k >= chunks.count
    }
    if damaged := [k for k, count in counts.items() if count is None]:
        others = f", like {len(damaged) - 1:,} more" * (len(damaged) > 1)
        logging.getLogger("jaxrods").warning(
            f"jaxrods: {part_path(folder, damaged[0])} is damaged{others}. It counts as missing, "
            "and resuming the sweep solves it again"
        )
    return {k: count for k, count in counts.items() if count is not None}


def remove_drafts(folder: Path, among: Container[int]) -> None:
    """Delete what a killed run left of these parts. Other processes are writing the rest."""
    for match in map(_PART_DRAFT.fullmatch, os.listdir(folder)):
        if match and int(match[1]) in among:
            (folder / match[0]).unlink(missing_ok=True)
