"""Processor time to write a stored result's files anew, imports included, and the size of its page.

python benchmarks/writing.py RESULT_DIR...
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

import mevi_fenics as mevi


def row(folder):
    posterior = mevi.load(folder)
    with tempfile.TemporaryDirectory() as scratch:
        begun = process_time()
        posterior.write(scratch)
        seconds = process_time() - begun
        megabytes = {path.name: path.stat().st_size / 1e6 for path in Path(scratch).iterdir()}
    sizes = f"{megabytes['report.html']:.1f} MB | {sum(megabytes.values()):.0f} MB"
    return f"| {folder.name} | {len(posterior.result.cells):,} | {seconds:.1f} s | {sizes} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", nargs="+", type=Path)
    parser.add_argument("--row", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.row:
        print(row(args.results[0]))
        return
    print("| Result | Cells | Time | Page | All files |\n" + "| --- " * 5 + "|", flush=True)
    for folder in args.results:  # each in a process of its own, which pays for its imports
        subprocess.run([sys.executable, __file__, "--row", folder], check=True)


if __name__ == "__main__":
    main()
