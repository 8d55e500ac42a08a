"""mapAnalysis's files: a cell's results as MATLAB assignments. They are parsed, and never run."""

import re
from pathlib import Path

import numpy as np

from dashboard.errors import UserError
from dashboard.phrases import shortened
from dashboard.readers.maps.cell_table import Mapped, check_size
from dashboard.readers.tables.decoding import TextFile
from dashboard.recording.maps import CellMap
from dashboard.recording.spikes import Floats

_LARGEST_BYTES = 20 * 10**6
_ASSIGNMENT = re.compile(r"^[ \t]*\w+\.(\w+)[ \t]*=[ \t]*(\[[^\[\]]*\]?|[^;\n]*)([^;\n]*)", re.M)
_MEAN = re.compile(r"^[ \t]*\w+\.mean[ \t]*=[ \t]*\[\s*(-?[\d.]|NaN)", re.M | re.I)


def text_of(path: Path, encoding: str | None) -> str | None:
    """Without its comments. None if it is some other MATLAB code."""
    if path.stat().st_size > _LARGEST_BYTES:
        return None
    text = b"".join(block for block, _ in TextFile(path, encoding).blocks(2**20)).decode()
    text = re.sub(r"%.*|\.\.\..*\n", "", text)
    return text if _MEAN.search(text) else None


def read_cell(
    path: Path, text: str, direct_ms: float | None, notes: list[str]
) -> tuple[str, Mapped]:
    """Without `direct_ms` nothing is masked: such maps are often optogenetic, or masked already."""
    fields = {name: value + rest for name, value, rest in _ASSIGNMENT.findall(text)}

    def numbers(name: str) -> Floats:
        return _matrix(fields.get(name, ""), f"{path.name}: its {name}")

    def number(name: str, index: int = 0) -> float:
        values = numbers(name).ravel()
        return float(values[index]) if index < len(values) else np.nan

    current_pa, onset_ms = -numbers("mean") + 0.0, 1000 * numbers("onset")
    check_size(current_pa.shape, path.name)
    if onset_ms.shape != current_pa.shape:
        onset_ms = np.full(current_pa.shape, np.nan)
    n_rows, n_columns = current_pa.shape
    down_um, across_um = number("ySpacing") or np.nan, number("xSpacing") or np.nan
    grid = {
        "soma_depth_um": number("distanceToPia"),
        "first_row_depth_um": (1 - number("layer1Row")) * down_um,
        "spacing_um": down_um,
        "column_spacing_um": across_um,
        "soma_column": (n_columns + 1) / 2 + number("soma1Coordinates") / across_um,
        "soma_row": (n_rows + 1) / 2 - number("soma1Coordinates", 1) / down_um,
    }
    name = fields.get("experimentNumber", "").strip("'\" \t")
    if not name or name not in path.stem:
        notes += [
            f"{path.name} says that it is of {shortened(name)}. Its own name was used."
        ] * bool(name)
        name = path.stem.removesuffix("_analysis")
    direct = onset_ms < direct_ms if direct_ms else False
    return name, Mapped(CellMap(current_pa, direct, onset_ms), grid)


def _matrix(text: str, source: str) -> Floats:
    text = text.strip()
    if text.startswith("[") and "]" not in text:
        raise UserError(f"{source} is cut short. Copy the file again.")
    lines = re.split(r"[;\n]", text.removeprefix("[").removesuffix("]"))
    rows = [words for line in lines if (words := line.replace(",", " ").split())]
    if len(set(map(len, rows))) > 1:
        raise UserError(f"{source} has rows of unequal length. Save the analysis again.")
    try:
        values = np.array([[float(word) for word in row] for row in rows], ndmin=2)
    except ValueError as error:
        raise UserError(
            f"{source} holds {shortened(str(error).partition(': ')[2])}, which is not a number. "
            "The file is read and never run, so write the values out."
        ) from None
    return np.where(np.isinf(values), np.nan, values)
