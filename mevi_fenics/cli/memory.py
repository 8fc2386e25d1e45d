"""A limit on the address space, under which the libraries would crash where they should fail."""

import resource

from mevi_fenics.errors import InputError

LEAST_ADDRESS_SPACE = 1.0e9
"""Bytes: the peak of a run on 25 cells. Under 0.45 to 0.9 GB, MPI, OpenBLAS or a new thread ended it in a crash."""


def check() -> None:
    """Refuse to load the solver under a ``ulimit -v`` that it cannot start in."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY and limit < LEAST_ADDRESS_SPACE:
        raise InputError(
            f"Too little memory: this process is limited to {limit / 1e9:.2g} GB of address space, and the smallest "
            f"run needs {LEAST_ADDRESS_SPACE / 1e9:.2g} GB. Raise the limit (ulimit -v), or the job's memory."
        )
