"""Named boundaries, and the loads that are known on them."""

from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la, mesh

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import cell_nodes
from mevi_fenics.fem.runtime import compiled_form
from mevi_fenics.model.problem import Boundary

SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1), "back": (2, -1), "front": (2, 1)}


def facets(msh: Any, where: Any, tags: Any = None, names: Mapping[str, int] | None = None) -> np.ndarray:
    """The exterior facets that `where` names, as `Boundary` describes it. A tag's name comes before a side's."""
    names = names or {}
    if isinstance(where, list | tuple):
        return np.unique(np.concatenate([np.empty(0, np.int32), *(facets(msh, w, tags, names) for w in where)]))
    exterior = exterior_facets(msh)
    if callable(where):
        found = mesh.locate_entities_boundary(msh, msh.topology.dim - 1, where)
    elif where not in names and where in SIDES and SIDES[where][0] < msh.geometry.dim:
        found = _side(msh, exterior, *SIDES[where])
    else:
        values = sorted(set().union(*msh.comm.allgather(set(tags.values.tolist())))) if tags is not None else []
        tag = names.get(where, int(where) if isinstance(where, Integral) or str(where).isdecimal() else None)
        if tag not in values:
            sides = ", ".join(side for side, (axis, _) in SIDES.items() if axis < msh.geometry.dim)
            labels = {number: f"{name} ({number})" for name, number in names.items()}
            known = "its tags are " + ", ".join(labels.get(v, str(v)) for v in values) if values else "it has no tags"
            raise InputError(f"Unknown boundary {where!r}. The mesh's sides are {sides}, and {known}.")
        found = tags.find(tag)
    found = np.intersect1d(found, exterior).astype(np.int32)
    if not msh.comm.allreduce(len(found)):
        raise InputError(f"The boundary {where!r} holds no facet on the mesh's outside.")
    return found


class Loads:
    """What is known of the forces on a specimen. Both arrays are (nodes, components), and whole on every rank.

    Attributes:
        tested: Where a weight function may be non-zero: everywhere but on a boundary whose traction is unknown.
        forces: The nodal forces of the known tractions and the body force.
    """

    def __init__(
        self,
        V: Any,
        boundaries: Sequence[Boundary],
        body_force: Any = None,
        tags: Any = None,
        names: Mapping[str, int] | None = None,
        sign: int = 1,
    ) -> None:
        msh, size = V.mesh, V.dofmap.index_map_bs
        fdim, nodes = msh.topology.dim - 1, V.dofmap.index_map
        v = ufl.TestFunction(V)
        weights = [v[i] for i in range(size)] if v.ufl_shape else [v]
        self.forces = np.zeros((nodes.size_global, size))
        known = [np.empty(0, np.int32) for _ in weights]
        for boundary in boundaries:
            found = facets(msh, boundary.where, tags, names)
            parts = _components(boundary.traction, size, f"The traction on {boundary.where!r}")
            for i in (i for i, part in enumerate(parts) if part is not None):
                if msh.comm.allreduce(len(np.intersect1d(known[i], found))):
                    raise InputError(f"The traction on {boundary.where!r} is given twice.")
                known[i] = np.union1d(known[i], found)
            ds = ufl.Measure("ds", msh, subdomain_data=mesh.meshtags(msh, fdim, found, 1), subdomain_id=1)
            self._add(V, parts, weights, ds, sign)
        if body_force is not None:
            self._add(V, _components(body_force, size, "The body force"), weights, ufl.dx(msh), 1)
        self.tested = np.ones((nodes.size_global, size), dtype=bool)
        for i in range(size):
            unknown = fem.locate_dofs_topological(
                V, fdim, np.setdiff1d(exterior_facets(msh), known[i]).astype(np.int32)
            )
            self.tested[nodes.local_to_global(unknown), i] = False
        msh.comm.Allreduce(MPI.IN_PLACE, self.tested, MPI.LAND)

    def _add(self, V: Any, parts: list[Any], weights: list[Any], measure: Any, sign: int) -> None:
        terms = [
            (fem.Constant(V.mesh, float(part)) if isinstance(part, Real) else part) * weight
            for part, weight in zip(parts, weights, strict=True)
            if part is not None and not (isinstance(part, Real | ufl.classes.Zero) and part == 0)
        ]
        if terms:
            vector = fem.assemble_vector(compiled_form(sum(terms) * measure))
            vector.scatter_reverse(la.InsertMode.add)
            owned = vector.array[: V.dofmap.index_map.size_local * len(weights)]
            self.forces += sign * np.concatenate(V.mesh.comm.allgather(owned)).reshape(self.forces.shape)


def _components(load: Any, size: int, what: str) -> list[Any]:
    if isinstance(load, str):
        if load != "free":
            raise InputError(f'{what} is "free", or {size} components, not {load!r}.')
        return [0.0] * size
    if isinstance(load, ufl.core.expr.Expr):
        parts = [load[i] for i in range(load.ufl_shape[0])] if load.ufl_shape else [load]
    else:
        parts = list(load) if isinstance(load, Sequence | np.ndarray) else [load]
        parts = [part.real if isinstance(part, complex) and not part.imag else part for part in parts]
    if len(parts) != size:
        raise InputError(f"{what} needs {size} components, and has {len(parts)}.")
    for part in parts:
        if not (part is None or isinstance(part, ufl.core.expr.Expr) or (isinstance(part, Real) and isfinite(part))):
            raise InputError(
                f"{what} holds {part!r}. A component is a real number, a UFL expression, or None if unknown."
            )
    return parts


def exterior_facets(msh: Any) -> np.ndarray:
    """This rank's facets on the outside of a mesh."""
    msh.topology.create_connectivity(msh.topology.dim - 1, msh.topology.dim)
    return mesh.exterior_facet_indices(msh.topology)


def _side(msh: Any, exterior: np.ndarray, axis: int, sign: int) -> np.ndarray:
    """The facets on a face of the bounding box or, for a ragged outline, those near it that look that way."""
    comm, tdim = msh.comm, msh.topology.dim
    msh.topology.create_connectivity(tdim, tdim - 1)
    x = msh.geometry.x[mesh.entities_to_geometry(msh, tdim - 1, exterior)]
    links = msh.topology.connectivity(tdim - 1, tdim)
    cells = links.array[links.offsets[exterior]]
    inward = msh.geometry.x[cell_nodes(msh)[cells]].mean(1) - x[:, 0]
    normal = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0] if tdim == 3 else [0, 0, 1])
    normal *= -np.sign((normal * inward).sum(1, keepdims=True)) / np.linalg.norm(normal, axis=1, keepdims=True)
    height = sign * x[..., axis]
    depth = comm.allreduce(height.max(initial=-np.inf), MPI.MAX) - height.min(1, initial=np.inf)
    size = np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
    exact, near = depth < 1e-4 * size, (depth < size) & (sign * normal[:, axis] > 0.7)
    return exterior[exact if 2 * comm.allreduce(exact.sum()) > comm.allreduce(near.sum()) else near]
