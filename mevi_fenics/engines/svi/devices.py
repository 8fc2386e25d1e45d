"""Where torch runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from mevi_fenics.errors import InputError


def find_device(name: str | torch.device) -> torch.device:
    """The device of this name. ``"auto"`` is the GPU if there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"Unknown device {name!r}. Use auto, cpu or cuda.") from None
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise InputError(f"torch finds no CUDA device {str(name)!r}. Use cpu, or check the driver and torch's build.")
    return device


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
