"""JSON, and JSON Lines: lists of numbers are arrays, and objects are structs."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.formats.odd_text import head_of
from dashboard.readers.layouts.arrays import read_variables
from dashboard.readers.limits import check_depth
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.decoding import TextFile
from dashboard.readers.tables.headers import plays
from dashboard.readers.tables.numbers import MISSING, looks_numeric
from dashboard.recording.contents import FitTable

_LARGEST_BYTES = 500 * 10**6
_FEWEST_TIMES = 20
_MANY_NUMBERS = re.compile(rb"\[(\s*-?[\d.eE+-]+\s*,){2}")


def find_json(files: Sequence[Path]) -> list[Source]:
    """Most JSON files beside a recording are its settings."""

    def may_hold_spikes(file: Path) -> bool:
        head = head_of(file).replace(b"\0", b"")
        return len(head) > 2000 or _MANY_NUMBERS.search(head) is not None

    return each_file(list(filter(may_hold_spikes, files)))


def read_json(source: Source, reading: Reading) -> RawSpikes | FitTable:
    path = source.path
    if path.stat().st_size > _LARGEST_BYTES:
        raise UserError(f"{path.name}: it is over 500 MB, the limit for JSON. Save it as Parquet.")
    blocks = TextFile(path, reading.options.encoding).blocks(_LARGEST_BYTES)
    parsed = _parsed(b"".join(block for block, _ in blocks), path.name)
    node = _as_tree(_as_columns(parsed), path.name, 0)
    name = path.stem.replace(".", "_")
    return read_variables(path.name, node if isinstance(node, dict) else {name: node}, reading)


def _parsed(text: bytes, source: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except json.JSONDecodeError as error:
        raise UserError(
            f"{source}: it is not sound JSON ({error}). Export it again, or as CSV."
        ) from None


def _as_columns(node: Any) -> Any:
    """pandas writes each column as an object, keyed by the rows' names."""
    columns = list(node.values()) if isinstance(node, dict) else []
    if len(columns) < 2 or not all(isinstance(column, dict) for column in columns):
        return node
    rows = list(columns[0])
    if any(list(column) != rows for column in columns) or not any(plays(n, "time") for n in node):
        return node
    return {name: list(column.values()) for name, column in node.items()} | {"name": rows}


def _as_tree(node: Any, source: str, depth: int) -> Any:
    check_depth(depth, source)
    if isinstance(node, dict):
        return {name: _as_tree(child, source, depth + 1) for name, child in node.items()}
    if not isinstance(node, list):
        return np.array(float(node)) if isinstance(node, int | float) else node
    if all(item is None or isinstance(item, int | float) for item in node):
        return np.array(node, dtype=np.float64)
    if not any(isinstance(item, list | dict) for item in node):
        return _numbers_or_labels(["" if item is None else str(item) for item in node], source)
    if all(map(_is_flat_record, node)):
        names = dict.fromkeys(name for item in node for name in item)
        return {n: _as_tree([item.get(n) for item in node], source, depth + 1) for n in names}
    items = [_as_tree(item, source, depth + 1) for item in node]
    shapes = {getattr(item, "shape", None) for item in items}
    is_matrix = len(shapes) == 1 and all(
        isinstance(item, np.ndarray) and item.dtype.kind == "f" for item in items
    )
    return np.stack(items) if is_matrix and len(items) > 1 else items


def _numbers_or_labels(texts: list[str], source: str) -> Any:
    """Times may be quoted, or have a mark such as NA among them. Quoted ids stay text."""
    present = [text.strip() for text in texts if text not in MISSING]
    numbers = list(filter(looks_numeric, present))
    are_times = len(set(numbers)) > 0.9 * len(present) and len(numbers) >= _FEWEST_TIMES
    if not (are_times or (numbers == present and any("." in text for text in numbers))):
        return np.array(texts)
    try:
        return np.array(["nan" if text in MISSING else text for text in texts], dtype=np.float64)
    except ValueError as error:
        raise UserError(f"{source}: a list of numbers holds text ({error}). Correct it.") from None


def _is_flat_record(item: Any) -> bool:
    return isinstance(item, dict) and not any(isinstance(v, dict | list) for v in item.values())


FORMAT = Format("json", "JSON", ending_in(".json", ".jsonl"), find_json, read_json)
