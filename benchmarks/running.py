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


def measure(*command, ranks=1):
    """Run a command with one thread for each rank.

    A small process stands between, because a child's peak memory starts at that of its parent.
    """
    launcher = Path(sys.executable).with_name("mpiexec")
    prefix = [launcher if launcher.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (sys.executable, __file__, *prefix, *command)]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(words, stdout=subprocess.PIPE, env=os.environ | threads)
    if done.returncode:
        raise SystemExit(f"{' '.join(words[2:])} ended with code {done.returncode}")
    return Cost(*map(float, done.stdout.split()))


if __name__ == "__main__":
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
    print(time.perf_counter() - start, usage.ru_maxrss / 1e6)
    sys.exit(os.waitstatus_to_exitcode(status))
