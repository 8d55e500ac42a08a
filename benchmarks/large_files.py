"""A CSV of 100 million rows through the command line and through a browser. Needs 10 GB of disk."""

import tempfile
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
from playwright.sync_api import expect

from benchmarks.chromium import chromium
from benchmarks.processes import run_command, serving, watching

_UNITS = 2000
_ROWS_AT_A_TIME = 1_000_000
_RATE_HZ = 5


def write_interleaved_csv(path: Path, n_rows: int) -> None:
    """In order of time, as a sorter writes it: the hard case, since no train comes in one piece."""
    rng, now_s = np.random.default_rng(0), 1000.0
    schema = pa.schema({"unit": pa.int64(), "time_s": pa.float64()})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for _ in range(n_rows // _ROWS_AT_A_TIME):
            times_s = now_s + rng.exponential(1 / (_UNITS * _RATE_HZ), _ROWS_AT_A_TIME).cumsum()
            units = 10_000 + rng.integers(_UNITS, size=_ROWS_AT_A_TIME)
            writer.write(pa.table([units, times_s.round(9)], schema=schema))
            now_s = times_s[-1]


def upload(path: Path, home: Path) -> None:
    with serving(home) as server, chromium() as browser:
        page = browser.new_page()
        page.goto(f"{server.url}/data")
        page.wait_for_selector(".dropzone")
        (web,) = psutil.Process(server.process.pid).children()
        before_mb = web.memory_full_info().uss / 1e6
        with watching(web.pid) as sending:
            page.set_input_files("#upload-files", path)
            page.wait_for_url("**upload=*", timeout=0)
        with watching(web.pid) as reading:
            expect(page.get_by_role("button", name="Add dataset")).to_be_enabled(timeout=600_000)
    print(
        f"Upload of {path.stat().st_size / 1e9:.1f} GB: "
        f"{sending.seconds:.0f} s; the server goes from "
        f"{before_mb:.0f} to at most {sending.peak_private_mb:.0f} MB. Preview after "
        f"{reading.seconds:.0f} s more, at most {reading.peak_private_mb:.0f} MB per process."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spikes.csv")
        for n_rows in (10_000_000, 50_000_000, 100_000_000):
            write_interleaved_csv(path, n_rows)
            with tempfile.TemporaryDirectory() as home:
                usage = run_command(Path(home), "import", path)
            print(
                f"{n_rows:11,} rows: {usage.seconds:5.1f} s, at most {usage.peak_private_mb:.0f} MB"
            )
        upload(path, Path(folder, "home"))


if __name__ == "__main__":
    main()
