"""A table of a column per neuron that lost its line breaks: the names, then every row's cells."""

import numpy as np

from dashboard.readers.tables.numbers import looks_numeric

_MOST_NAMES = 5000


def with_line_breaks(text: bytes) -> bytes | None:
    """Only if the times rise in each column and not along the line, as one neuron's would."""
    lines = [line for line in text.split(b"\n", 20) if line.strip()]
    if len(lines) != 1:
        return None
    line = lines[0]
    delimiter = max((b"\t", b";", b","), key=line.count)
    cells = line.split(delimiter)
    is_number = (looks_numeric(cell.decode().strip()) for cell in cells[:_MOST_NAMES])
    width = next((index for index, found in enumerate(is_number) if found), 0)
    if width < 2 or len(cells) < 4 * width or not all(cells[:width]):
        return None
    try:
        times = np.array([float(cell.strip() or "nan") for cell in cells[width:]])
    except ValueError:
        return None

    def rises(some: np.ndarray) -> bool:
        return bool((np.diff(some[~np.isnan(some)]) >= 0).all())

    if rises(times) or not all(rises(times[column::width]) for column in range(width)):
        return None
    starts = range(0, len(cells), width)
    return b"".join(delimiter.join(cells[start : start + width]) + b"\n" for start in starts)
