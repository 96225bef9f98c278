"""Clocks, memory and tables, the same for every benchmark."""

import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

Task = Callable[[], Any]


def seconds(task: Task) -> float:
    start = time.perf_counter()
    jax.block_until_ready(task())
    return time.perf_counter() - start


def best_times(repeats: int, *tasks: Task) -> list[float]:
    """The least time of each task. They take turns, so that a busy machine slows all alike."""
    return np.min([[seconds(task) for task in tasks] for _ in range(repeats)], axis=0).tolist()


class FirstCall(NamedTuple):
    result: Any
    seconds: float
    megabytes: float  # by which the peak of resident memory rose; NaN except on Linux


def _megabytes(field: str) -> float:
    found = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[0]) * 1024 / 1e6


def first_call(task: Task) -> FirstCall:
    """Run a task once, which includes whatever it has to compile."""
    try:
        Path("/proc/self/clear_refs").write_text("5")  # forget this process's peak so far
        before = _megabytes("VmRSS")
    except OSError:
        before = math.nan
    start = time.perf_counter()
    result = jax.block_until_ready(task())
    elapsed = time.perf_counter() - start
    return FirstCall(
        result, elapsed, math.nan if math.isnan(before) else _megabytes("VmHWM") - before
    )


def python(*words: str, cache: str | None = None) -> str:
    """The output of a new interpreter, with jaxrods' cache in this folder or else turned off."""
    settings = {"JAXRODS_NO_CACHE": "0" if cache else "1", "JAXRODS_CACHE_DIR": cache or ""}
    environment = os.environ | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return subprocess.check_output(
        [sys.executable, *words], stderr=subprocess.DEVNULL, env=environment, text=True
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
