"""The DOLFINx objects that users hand over. They are recognised without importing DOLFINx."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError


def snapshot(value: Any) -> Any:
    """A value that later changes to the original do not reach.

    Arrays, and the functions and constants in a UFL expression, are copied, also inside a list
    or tuple. Anything else is returned as it is.
    """
    if isinstance(value, list):
        return [snapshot(item) for item in value]
    if isinstance(value, tuple):
        return tuple(snapshot(item) for item in value)
    if isinstance(value, np.ndarray):
        return value.copy()
    return with_values(value, np.copy) if is_ufl(value) else value


def is_ufl(value: Any) -> bool:
    """Whether a value is a UFL expression, as a `dolfinx.fem.Function` or `Constant` is too."""
    ufl = sys.modules.get("ufl")
    return ufl is not None and isinstance(value, ufl.core.expr.Expr)


def with_values(expression: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A UFL expression or form whose functions and constants hold other values.

    Args:
        expression: The original, which is not changed.
        change: From the values of one function or constant to those of its replacement. One
            whose own array comes back is not replaced.
    """
    import ufl
    from dolfinx import fem, la
    from ufl.algorithms.analysis import extract_coefficients, extract_constants

    replacements = {}
    for function in extract_coefficients(expression):
        old = function.x.array
        new = change(old)
        if new is not old:
            vector = la.vector(function.x.index_map, function.x.block_size, new.dtype)
            vector.array[:] = new
            space = function.function_space
            replacements[function] = fem.Function(space, vector, function.name, new.dtype)
    for constant in extract_constants(expression):
        old = constant.value
        new = change(old)
        if new is not old:
            replacements[constant] = fem.Constant(constant.ufl_domain(), new)
    return ufl.replace(expression, replacements) if replacements else expression


def mesh_keywords(given: Any, **explicit: Any) -> dict[str, Any]:
    """A mesh and its tags, by the names that `Problem` has for them.

    Args:
        given: The `MeshData` of `dolfinx.io.gmsh`, or what `read_mesh` returns. Anything else
            is taken for the mesh alone.
        **explicit: Tags and names given beside the mesh. Those that are not empty prevail.
    """
    found = {"mesh": given}
    if hasattr(given, "physical_groups"):
        tdim = given.mesh.topology.dim
        gdim = given.mesh.geometry.dim
        if gdim != tdim:
            raise InputError(f"This mesh has {tdim}D cells in {gdim}D. Read it with gdim={tdim}.")
        names: dict[int, dict[str, int]] = {tdim - 1: {}, tdim: {}}
        for name, (dim, tag) in given.physical_groups.items():
            names.setdefault(dim, {})[name] = tag
        found = {"mesh": given.mesh, "facet_tags": given.facet_tags, "cell_tags": given.cell_tags}
        found |= {"tag_names": names[tdim - 1], "cell_tag_names": names[tdim]}
    elif hasattr(given, "keywords"):
        found = given.keywords()
    for name, value in explicit.items():
        if value or name not in found:
            found[name] = value
    return found
