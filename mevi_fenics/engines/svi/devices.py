"""Where torch runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from mevi_fenics.errors import InputError


def require_one_rank(comm: Any) -> None:
    """Refuse a distributed mesh."""
    if comm.size > 1:
        raise InputError(
            f"SVI and the torch operators run in one process, and this mesh is spread over {comm.size} MPI ranks. "
            "Run without mpiexec, or use the Newton engine."
        )


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use at most this many threads for a while. On small tensors, more only wait for each other."""
    before = torch.get_num_threads()
    torch.set_num_threads(min(count, before))
    try:
        yield
    finally:
        torch.set_num_threads(before)
