"""Loading DOLFINx, and compiling with it."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mevi_fenics.errors import InputError


def require_dolfinx() -> None:
    """Import DOLFINx, or say what is missing and how to get it."""
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx  # noqa: F401
        import petsc4py.PETSc  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"DOLFINx 0.10 or 0.11 with petsc4py could not be imported ({error}). On Linux x86-64, "
            'install this package with its extra: pip install "PATH[dolfinx]". Elsewhere, use '
            "environment.yml or the Docker image."
        ) from error
    from mevi_fenics.fem import builds

    builds.check()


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
    """`dolfinx.fem.form` in real numbers, recovering from a compilation that was killed."""
    from dolfinx import fem

    from mevi_fenics.fem.builds import REAL, real_ufl

    comm = form.ufl_domain().ufl_cargo().comm
    real = real_ufl(form, comm)
    return _compile(partial(fem.form, real, dtype=REAL), comm)


def compiled_expression(expression: Any, points: Any, comm: Any) -> Any:
    """`dolfinx.fem.Expression` in real numbers, recovering from a compilation that was killed."""
    from dolfinx import fem

    from mevi_fenics.fem.builds import REAL, real_ufl

    real = real_ufl(expression, comm)
    return _compile(partial(fem.Expression, real, points, comm=comm, dtype=REAL), comm)


def _compile(build: Callable[[], Any], comm: Any) -> Any:
    """The result of `build`, tried once more without the C file of a killed compilation.

    FFCx takes a C file without its module for a compilation under way. It waits, and then fails
    with a message that names the file.
    """
    try:
        return build()
    except (TimeoutError, RuntimeError) as error:
        found = re.search(r"remove (.+\.c)\)", comm.bcast(str(error)))
        if found is None:
            raise
    if comm.rank == 0:
        Path(found[1]).unlink(missing_ok=True)
    return build()
