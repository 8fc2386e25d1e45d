"""Time the reading of text tables, and check that ten times the rows take at most twelve times as long.

Run it as ``python benchmarks/reading.py``.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mevi_fenics as mevi

ROWS = (40_000, 400_000)
MOST = 12
SPELLINGS = ("plain CSV", "UTF-16, decimal commas", "labels, empty cells")


def write(path: Path, rows: int, spelling: str) -> None:
    """Save a table of scattered points."""
    table = np.random.default_rng(0).random((rows, 4)) * [100, 100, 0.01, 0.01]
    lines = ["x [mm],y [mm],ux [mm],uy [mm]", *(",".join(f"{value:.9g}" for value in row) for row in table)]
    if spelling == "labels, empty cells":
        lines = [f"P{n},{line.rpartition(',')[0] + ',' if n % 20 == 19 else line}" for n, line in enumerate(lines)]
    text = "\n".join(lines) + "\n"
    if spelling == "UTF-16, decimal commas":
        path.write_text(text.replace(",", ";").replace(".", ","), encoding="utf-16", newline="\r\n")
    else:
        path.write_text(text, encoding="utf-8")


def seconds(path: Path) -> float:
    """The processor time of one reading, which other work on the machine disturbs less than wall time."""
    start = time.process_time()
    mevi.read(path)
    return time.process_time() - start


def main() -> int:
    """Print the best of five times for each table, and fail if one grows too fast."""
    print(f"{'table':<24}{ROWS[0]:>10,} rows{ROWS[1]:>10,} rows   ratio")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{rows}.csv") for rows in ROWS]
        for spelling in SPELLINGS:
            for path, rows in zip(paths, ROWS, strict=True):
                write(path, rows, spelling)
            small, large = np.min([[seconds(path) for path in paths] for _ in range(5)], axis=0)
            ratios.append(large / small)
            print(f"{spelling:<24}{small:>13.3f} s{large:>13.3f} s{large / small:>8.1f}")
    return int(max(ratios) > MOST)


if __name__ == "__main__":
    sys.exit(main())
