"""What differs between builds of DOLFINx: releases 0.10 and 0.11, on real or complex PETSc.

Every build can assemble in real double precision, and the package always does. On complex PETSc,
the user's functions and constants are complex even where their values are real, so they are
converted on the way in. Functions go out in the build's own type, which the user's forms need.
"""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from mevi_fenics.errors import InputError
from mevi_fenics.model.given import with_values

REAL = np.float64
OLDEST_RELEASE = (0, 10)
ROUND_OFF = 1e-12
"""An imaginary part is none if it is this small beside the largest value."""


def check() -> None:
    """Refuse a build that the package cannot work on."""
    if _release() < OLDEST_RELEASE:
        raise InputError(f"DOLFINx 0.10 or newer is needed, and this is {dolfinx.__version__}.")
    if np.finfo(PETSc.ScalarType).dtype != REAL:
        cure = "Install one with double, real or complex."
        raise InputError(f"This PETSc has single precision. {cure}")


def cell_nodes(msh: Any) -> np.ndarray:
    """For each cell of a mesh, its rows of ``msh.geometry.x``."""
    return msh.geometry.dofmap if _release() < (0, 11) else msh.geometry.dofmaps[0]


def is_on(msh: Any, condition: Any) -> bool:
    """Whether a `dirichletbc` belongs to a mesh. It keeps only the mesh's C++ half."""
    return condition.function_space.mesh is msh._cpp_object


def condition_values(condition: Any, size: int) -> np.ndarray:
    """What a `dirichletbc` sets in an array of this size, in its own type, with NaN elsewhere."""
    given = condition.g.x.array if hasattr(condition.g, "x") else condition.g.value
    values = np.full(size, np.nan, given.dtype)
    condition.set(values)
    return values


def real_function(space: Any) -> Any:
    """A function of zeros, for the package's own forms."""
    return fem.Function(space, dtype=REAL)


def real_if_possible(values: np.ndarray) -> np.ndarray:
    """The values as real numbers, unless they have an imaginary part."""
    if np.iscomplexobj(values):
        finite = values[np.isfinite(values)]
        if abs(finite.imag).max(initial=0) <= ROUND_OFF * abs(finite).max(initial=0):
            return values.real.copy()
    return values


def real_values(values: np.ndarray, comm: Any) -> np.ndarray:
    """Each rank's values of a load, a support or a parameter, as real numbers."""
    if not np.iscomplexobj(values):
        return values
    values = real_if_possible(values)
    if comm.allreduce(np.iscomplexobj(values), MPI.LOR):
        raise _not_real()
    return values


def real_ufl(expression: Any, comm: Any) -> Any:
    """A UFL expression or form with real functions and constants in place of complex ones."""
    if ufl.algorithms.extract_type(expression, ufl.classes.ComplexValue):
        raise _not_real()
    return with_values(expression, lambda values: real_values(values, comm))


def _not_real() -> InputError:
    return InputError(
        "A load, a support or a parameter has an imaginary part, which only data may have. Shift "
        "the phase so that the loads are real, and give damping as a loss factor."
    )


def _release() -> tuple[int, ...]:
    major, minor = dolfinx.__version__.split(".")[:2]
    return int(major), int(minor)
