"""Running one command on several MPI ranks, or on a machine without MPI."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

from mevi_fenics.fem.runtime import on_first_rank

_PATIENCE = 10.0
"""Seconds that a failed rank waits to learn whether the others fail too."""


@cache
def world() -> Any:
    """A private copy of the world's communicator, or None in a serial run. The first call is collective."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None


def is_root() -> bool:
    """Whether this is the rank that prints and writes."""
    return world() is None or world().rank == 0


def on_root(action: Callable[[], None]) -> None:
    """Run `action` on rank 0. If it fails, every rank raises its error."""
    if world() is None:
        action()
    else:
        from mpi4py import MPI

        on_first_rank(MPI.COMM_WORLD, action)


def share[T](items: list[T]) -> list[T]:
    """This rank's part of the items."""
    return items if world() is None else items[world().rank :: world().size]


def gathered[T](value: T) -> list[T]:
    """The value of every rank. A rank that is early sleeps, where MPI would keep a core busy."""
    if world() is None:
        return [value]
    from mpi4py import MPI

    arrival = MPI.COMM_WORLD.Ibarrier()
    while not arrival.Test():
        time.sleep(0.05)
    return MPI.COMM_WORLD.allgather(value)


def all_failed() -> bool:
    """Whether every rank has failed, as this one has. The others may be waiting for it, so it never blocks."""
    if world() is None:
        return True
    arrival, deadline = world().Ibarrier(), time.monotonic() + _PATIENCE
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def abort(code: int) -> None:
    """End every rank of a parallel run."""
    if world() is not None:
        from mpi4py import MPI

        MPI.COMM_WORLD.Abort(code)
