"""A user's functions as arrays in the numbering of a problem's own mesh."""

from typing import Any

import numpy as np
from dolfinx import fem

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import real_if_possible
from mevi_fenics.fem.locate import sampler


def nodal_values(function: Any, space: Any) -> np.ndarray:
    """A function's (nodes, components) values at the nodes of a serial Lagrange space.

    The function may have another numbering, degree or mesh. The values are real if they can be.
    """
    if not isinstance(function, fem.Function):
        raise InputError(f"A dolfinx.fem.Function is needed, not {type(function).__name__}.")
    if len(function.function_space.component()):
        function = function.collapse()
    own = function.function_space
    gdim = space.mesh.geometry.dim
    if function.ufl_shape != space.value_shape or own.mesh.geometry.dim != gdim:
        needed = f"{space.value_shape} in {gdim}D"
        given = f"{function.ufl_shape} in {own.mesh.geometry.dim}D"
        raise InputError(f"The function must have the shape {needed}, and has {given}.")
    if own.mesh is space.mesh:
        moved = fem.Function(space, dtype=function.dtype)
        moved.interpolate(function)
        values = moved.x.array.reshape(-1, space.dofmap.index_map_bs)
    elif own.element.interpolation_ident:
        values = sampler(own, space.tabulate_dof_coordinates()[:, :gdim])(function)
    else:
        cause = "A function on another mesh must be in a Lagrange space."
        raise InputError(f"{cause} Interpolate it into one.")
    if not np.isfinite(values).all():
        raise InputError("The function does not cover the operators' mesh with finite values.")
    return real_if_possible(values)


def as_function(values: np.ndarray, space: Any, name: str) -> fem.Function:
    """The inverse of `nodal_values`. Real values give a function of the build's own type."""
    dtype = np.complex128 if np.iscomplexobj(values) else None
    function = fem.Function(space, name=name, dtype=dtype)
    function.x.array[:] = values.ravel()
    return function
