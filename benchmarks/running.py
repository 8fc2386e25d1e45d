"""Whole-process time and peak memory of a command."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

MEVI = Path(sys.executable).with_name("mevi")


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # of the largest process
    core_seconds: float
    printed: str


def measure(*command, ranks=1, threads=1, environment=None, allowed=(0,)):
    """Run a command, by default with one thread for each rank. An exit code that is not `allowed` ends the benchmark.

    A small process stands between, because a child's peak memory starts at that of its parent.
    """
    launcher = Path(sys.executable).with_name("mpiexec")
    prefix = [launcher if launcher.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (sys.executable, __file__, *prefix, *command)]
    settings = {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"} | (environment or {})
    done = subprocess.run(words, stdout=subprocess.PIPE, env=os.environ | settings, text=True)
    if done.returncode not in allowed:
        raise SystemExit(f"{' '.join(words[2:])} ended with code {done.returncode}")
    *printed, figures = done.stdout.splitlines()
    return Cost(*map(float, figures.split()), "\n".join(printed).strip())


if __name__ == "__main__":
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
    print(f"\n{time.perf_counter() - start} {usage.ru_maxrss / 1e6} {usage.ru_utime + usage.ru_stime}")
    sys.exit(os.waitstatus_to_exitcode(status))
