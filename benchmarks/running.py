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
    """Run a command with one thread for each rank."""
    launcher = Path(sys.executable).with_name("mpiexec")
    prefix = [launcher if launcher.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    process = subprocess.Popen(map(str, [*prefix, *command]), stdout=subprocess.DEVNULL, env=os.environ | threads)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} ended with code {process.returncode}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1e6)
