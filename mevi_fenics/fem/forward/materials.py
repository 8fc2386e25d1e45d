"""Materials on a mesh: their cells, and their values as functions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from mevi_fenics.errors import InputError
from mevi_fenics.fem.boundary import TagNames, tag_values
from mevi_fenics.fem.builds import real_function, real_ufl
from mevi_fenics.fem.cells import cell_indices, local_count
from mevi_fenics.fem.forward.specimen import Field, Material, evaluate
from mevi_fenics.fem.runtime import compiled_expression
from mevi_fenics.model.given import is_ufl
from mevi_fenics.model.law import Parameter


def untagged(materials: Sequence[Material], msh: Any, tags: Any, names: TagNames) -> list[Material]:
    """The materials, with each cell tag or its name replaced by this rank's cells with the tag."""
    found = []
    for material in materials:
        if isinstance(material.where, str | int | np.integer):
            material = replace(material, where=_tagged_cells(msh, material.where, tags, names))
        found.append(material)
    return found


def material_numbers(msh: Any, materials: Sequence[Material]) -> np.ndarray:
    """The number of the last material that holds in each of this rank's own cells."""
    index_map = msh.topology.index_map(msh.topology.dim)
    cells = np.arange(local_count(index_map), dtype=np.int32)
    centres = mesh.compute_midpoints(msh, msh.topology.dim, cells).T
    numbers = np.full(len(cells), -1)
    for number, material in enumerate(materials):
        if material.where is None:
            numbers[:] = number
        elif callable(material.where):
            numbers[np.asarray(material.where(centres), dtype=bool)] = number
        else:
            choices = "A material's place is a cell tag, a function"
            numbers[cell_indices(msh, material.where, choices)] = number
    numbers = numbers[: index_map.size_local]
    if msh.comm.allreduce(int((numbers < 0).sum())):
        raise InputError("Some cells have no material. Let the first material hold everywhere.")
    return numbers


def piecewise(
    space: Any,
    pieces: Sequence[tuple[Field, np.ndarray]],
    parameter: Parameter | None = None,
) -> Any:
    """A function in a discontinuous space.

    Args:
        space: Scalar and discontinuous.
        pieces: Each value, with the cells that take it.
        parameter: If given, functions and UFL expressions are held to its bounds.
    """
    function = real_function(space)
    for value, cells in pieces:
        if not is_ufl(value):
            function.interpolate(partial(evaluate, value), cells)
            continue
        function.interpolate(_interpolable(value, space), cells)
        if parameter is not None:
            _check_bounds(parameter, function.x.array[space.dofmap.list[cells]], space.mesh.comm)
    function.x.scatter_forward()
    return function


def _tagged_cells(msh: Any, where: Any, tags: Any, names: TagNames) -> np.ndarray:
    cause = f"A material names the cell tag {where!r}"
    if getattr(tags, "dim", None) != msh.topology.dim:
        raise InputError(f"{cause}, so the solve needs the mesh's cell_tags.")
    values = tag_values(tags, msh.comm)
    tag = names.get(where, where)
    if tag not in values:
        known = ", ".join([*names, *map(str, values)])
        raise InputError(f"{cause}. The cell tags are {known}.")
    return tags.find(tag)


def _interpolable(value: Any, space: Any) -> Any:
    msh = space.mesh
    if value.ufl_shape:
        given = f"this one has the shape {value.ufl_shape}"
        raise InputError(f"A material's parameter is a scalar, and {given}.")
    if any(domain != msh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
        cure = "Interpolate it onto that of the solve."
        raise InputError(f"A material's parameter lives on another mesh. {cure}")
    if isinstance(value, fem.Function):
        return real_ufl(value, msh.comm)
    return compiled_expression(value, space.element.interpolation_points, msh.comm)


def _check_bounds(parameter: Parameter, values: np.ndarray, comm: Any) -> None:
    inside = (parameter.lower < values) & (values < parameter.upper)
    if not comm.allreduce(bool(inside.all()), MPI.LAND):
        bounds = f"{parameter.lower} to {parameter.upper}"
        raise InputError(f"In some cells, {parameter.name} lies outside {bounds}.")
