"""Loading DOLFINx, and compiling with it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mevi_fenics.errors import InputError


def require_dolfinx() -> None:
    """Import DOLFINx, or say what is missing and how to get it."""
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import petsc4py.PETSc
    except ImportError as error:
        raise InputError(
            f"DOLFINx 0.11 with petsc4py could not be imported ({error}). On Linux x86-64, install this package with "
            'its extra: pip install "PATH[dolfinx]". Elsewhere, use the Docker image or a conda DOLFINx.'
        ) from error
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise InputError(f"DOLFINx 0.11 or newer is needed, and this is {dolfinx.__version__}.")
    if petsc4py.PETSc.ScalarType.__name__ != "float64":
        raise InputError(
            "This PETSc does not use real double precision, which is needed even for complex data. In the DOLFINx "
            "image, run `source dolfinx-real-mode`; with conda, install `petsc=*=real*`."
        )


def on_first_rank(comm: Any, action: Callable[[], None]) -> None:
    """Run `action` on rank 0 while the others wait. If it fails, every rank raises its error."""
    failure = None
    if comm.rank == 0:
        try:
            action()
        except Exception as error:
            failure = error
    if comm.size > 1:
        received = comm.bcast(failure)
        failure = failure or received
    if failure is not None:
        raise failure


def compiled_form(form: Any) -> Any:
    """`dolfinx.fem.form`, recovering from a compilation that was killed."""
    from dolfinx import fem

    first = form
    while isinstance(first, list | tuple):
        first = next(item for item in first if item is not None)
    return _compile(lambda: fem.form(form), first.ufl_domain().ufl_cargo().comm)


def compiled_expression(expression: Any, points: Any, comm: Any) -> Any:
    """`dolfinx.fem.Expression` at reference points, recovering from a compilation that was killed."""
    from dolfinx import fem

    return _compile(lambda: fem.Expression(expression, points, comm=comm), comm)


def _compile(build: Callable[[], Any], comm: Any) -> Any:
    # FFCx takes a C file without its module for a compilation under way, waits, and then names the file.
    try:
        return build()
    except (TimeoutError, RuntimeError) as error:
        found = re.search(r"remove (.+\.c)\)", comm.bcast(str(error)))
        if found is None:
            raise
    if comm.rank == 0:
        Path(found[1]).unlink(missing_ok=True)
    return build()
