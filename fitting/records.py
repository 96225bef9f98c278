"""The committed result of each run: one small JSON file, with its settings."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fitting.simulator.files import write_atomically
from fitting.simulator.settings import Run

RECORDS = Path(__file__).with_name("records")

Record = dict[str, Any]


def write_record(record: Record, directory: Path) -> None:
    lines = [f'"{key}":{json.dumps(value, separators=(",", ":"))}' for key, value in record.items()]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    write_atomically(directory / f"{record['settings']['name']}.json", text.encode())


def read_record(name: str, directory: Path = RECORDS) -> Record:
    return json.loads((directory / f"{name}.json").read_text())


def read_records(directory: Path = RECORDS) -> list[Record]:
    return [read_record(path.stem, directory) for path in sorted(directory.glob("*.json"))]


def is_recorded(run: Run, directory: Path = RECORDS) -> bool:
    """Whether a record exists that was made with exactly these settings."""
    if not (directory / f"{run.name}.json").exists():
        return False
    return read_record(run.name, directory)["settings"] == json.loads(json.dumps(asdict(run)))
