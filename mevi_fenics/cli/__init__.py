"""The ``mevi`` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import sys
from collections.abc import Sequence

from mevi_fenics.cli import arguments, guard


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code: 0 done, 2 bad input, 3 not converged, 130 interrupted."""
    # The dense algebra here is too small to gain from threads, and under MPI they would fight over the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # PETSc would answer a closed pipe or a termination with a crash report.
    os.environ.setdefault("PETSC_OPTIONS", "-no_signal_handler")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")

    def run() -> int:
        given = arguments.parse(sys.argv[1:] if argv is None else argv)
        from mevi_fenics.cli import commands

        return getattr(commands, given.command)(given)

    return guard.run(run)
