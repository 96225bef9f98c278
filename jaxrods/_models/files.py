"""Presets and parameter files."""

import codecs
import json
import math
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jaxrods._batches.leaves import check_names
from jaxrods._files import write_text
from jaxrods._models.paper.params import Params

MAX_BYTES = 1 << 20

# A preset's values never change. A new fit gets a new name.
PRESETS = {
    "paper": Params(),
    "spt": Params(gamma_t=-math.inf),
    "parsons-lee": Params(gamma_t=math.inf),
    # From `python -m fitting.refit`.
    "refit-1": Params(
        a_smectic=0.328109,
        a_aaa=0.172534,
        a_abc=0.222149,
        a_exponent=0.699365,
        b=1.03012,
        gamma_t=7.46591,
    ),
}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_value(name: str, value: Any) -> float:
    """One parameter's value as a float, or a ValueError that says what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large") from None
    if math.isnan(number) or (math.isinf(number) and name != "gamma_t"):
        raise ValueError(f"{name} must be finite, not {number}")
    if name in Params._positive and number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        return data.decode(json.detect_encoding(data))
    # Names and numbers are ASCII, so another code page can only garble a comment.
    return data.decode("utf-8-sig", errors="replace")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise ValueError(f"{name!r} is given twice")
        values[name] = value
    return values


def _parse(text: str, suffix: str) -> Any:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = text.lstrip().startswith("{") or suffix == ".json"
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def load_params(source: str | os.PathLike[str] = "paper") -> Params:
    """A preset by name, or a JSON or TOML file that maps parameter names to numbers.

    Names that a file leaves out keep the paper's values.

    >>> load_params("paper").b
    1.16
    """
    if isinstance(source, str) and source.lower() in PRESETS:
        return PRESETS[source.lower()]
    path = Path(source)
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it, such as {path / 'params.json'}")
    if not path.exists():
        raise FileNotFoundError(f"{source} is neither a file nor a preset ({', '.join(PRESETS)})")
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        if len(data) > MAX_BYTES:
            raise ValueError("a parameter file may be 1 MiB at most")
        values = _parse(_decode(data), path.suffix.lower())
        if not isinstance(values, dict):
            raise ValueError('expected a mapping from name to number, such as {"b": 1.2}')
        check_names(values, vars(Params()))
        return Params(**{name: check_value(name, value) for name, value in values.items()})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_params(params: Params, path: str | os.PathLike[str]) -> None:
    """Write parameters at full precision: as TOML if the name ends in .toml, otherwise JSON."""
    values = {}
    for name in vars(params):
        value = np.asarray(getattr(params, name))
        if value.size != 1:
            raise ValueError(f"a file holds one value of {name}, not shape {value.shape}")
        values[name] = check_value(name, value.item())
    if Path(path).suffix.lower() == ".toml":
        write_text(path, "".join(f"{name} = {value!r}\n" for name, value in values.items()))
    else:
        write_text(path, json.dumps(values, indent=2) + "\n")
