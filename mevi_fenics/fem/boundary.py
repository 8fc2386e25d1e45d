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
from mevi_fenics.fem.locate import from_all_ranks
from mevi_fenics.fem.runtime import compiled_form
from mevi_fenics.model.problem import Boundary

SIDES = {
    "left": (0, -1),
    "right": (0, 1),
    "bottom": (1, -1),
    "top": (1, 1),
    "back": (2, -1),
    "front": (2, 1),
}
"""By name, the axis and the sign of a side's outward normal."""

type TagNames = Mapping[str, int]


def facets(msh: Any, where: Any, tags: Any = None, names: TagNames | None = None) -> np.ndarray:
    """The exterior facets that `where` names, as in a `Boundary`. A tag's name hides a side's."""
    names = names or {}
    if isinstance(where, list | tuple):
        parts = [facets(msh, part, tags, names) for part in where]
        return np.unique(np.concatenate([np.empty(0, np.int32), *parts]))
    exterior = exterior_facets(msh)
    if callable(where):
        found = mesh.locate_entities_boundary(msh, msh.topology.dim - 1, where)
    elif where not in names and where in _side_names(msh):
        found = _side(msh, exterior, *SIDES[where])
    else:
        found = _tagged_facets(msh, where, tags, names)
    found = np.intersect1d(found, exterior).astype(np.int32)
    if not msh.comm.allreduce(len(found)):
        raise InputError(f"The boundary {where!r} holds no facet on the mesh's outside.")
    return found


def tag_values(tags: Any, comm: Any) -> list[int]:
    """The distinct values of a `MeshTags` on all ranks, in order."""
    by_rank = comm.allgather(set(tags.values.tolist()))
    return sorted(set().union(*by_rank))


def _tagged_facets(msh: Any, where: Any, tags: Any, names: TagNames) -> np.ndarray:
    """The facets with a tag, which is given by its name or its number."""
    values = [] if tags is None else tag_values(tags, msh.comm)
    is_number = isinstance(where, Integral) or str(where).isdecimal()
    tag = names.get(where, int(where) if is_number else None)
    if tag in values:
        return tags.find(tag)
    sides = ", ".join(_side_names(msh))
    labels = {number: f"{name} ({number})" for name, number in names.items()}
    listed = ", ".join(labels.get(value, str(value)) for value in values)
    known = f"its tags are {listed}" if values else "it has no tags"
    raise InputError(f"Unknown boundary {where!r}. The mesh's sides are {sides}, and {known}.")


def _side_names(msh: Any) -> list[str]:
    return [name for name, (axis, _) in SIDES.items() if axis < msh.geometry.dim]


class Loads:
    """The known forces on a specimen. Both arrays are (nodes, components), and whole on every rank.

    Attributes:
        tested: Where a weight function may be non-zero: everywhere but on a boundary whose traction
            is unknown.
        forces: The nodal forces of the known tractions and the body force.
    """

    def __init__(
        self,
        V: Any,
        boundaries: Sequence[Boundary],
        body_force: Any = None,
        tags: Any = None,
        names: TagNames | None = None,
        sign: int = 1,
    ) -> None:
        msh = V.mesh
        fdim = msh.topology.dim - 1
        size = V.dofmap.index_map_bs
        nodes = V.dofmap.index_map
        weights = _entries(ufl.TestFunction(V))
        self.forces = np.zeros((nodes.size_global, size))
        known = [np.empty(0, np.int32)] * size  # by component, the facets with a known traction
        for boundary in boundaries:
            found = facets(msh, boundary.where, tags, names)
            parts = _components(boundary.traction, size, f"The traction on {boundary.where!r}")
            for i, part in enumerate(parts):
                if part is None:
                    continue
                if msh.comm.allreduce(len(np.intersect1d(known[i], found))):
                    raise InputError(f"The traction on {boundary.where!r} is given twice.")
                known[i] = np.union1d(known[i], found)
            marked = mesh.meshtags(msh, fdim, found, 1)
            ds = ufl.Measure("ds", msh, subdomain_data=marked, subdomain_id=1)
            self._add(V, parts, weights, ds, sign)
        if body_force is not None:
            self._add(V, _components(body_force, size, "The body force"), weights, ufl.dx(msh), 1)

        self.tested = np.ones((nodes.size_global, size), dtype=bool)
        for i in range(size):
            unknown_facets = np.setdiff1d(exterior_facets(msh), known[i]).astype(np.int32)
            untested = fem.locate_dofs_topological(V, fdim, unknown_facets)
            self.tested[nodes.local_to_global(untested), i] = False
        msh.comm.Allreduce(MPI.IN_PLACE, self.tested, MPI.LAND)

    def _add(self, V: Any, parts: list[Any], weights: list[Any], measure: Any, sign: int) -> None:
        """Add ``sign · ∫ load · w`` to the forces, for a load with these components."""
        terms = []
        for part, weight in zip(parts, weights, strict=True):
            if part is None or (isinstance(part, Real | ufl.classes.Zero) and part == 0):
                continue
            load = fem.Constant(V.mesh, float(part)) if isinstance(part, Real) else part
            terms.append(load * weight)
        if terms:
            vector = fem.assemble_vector(compiled_form(sum(terms) * measure))
            vector.scatter_reverse(la.InsertMode.add)
            owned = vector.array[: V.dofmap.index_map.size_local * len(weights)]
            self.forces += sign * from_all_ranks(V.mesh.comm, owned).reshape(self.forces.shape)


def _entries(expression: Any) -> list[Any]:
    """The components of a UFL vector, or a scalar alone."""
    if not expression.ufl_shape:
        return [expression]
    return [expression[i] for i in range(expression.ufl_shape[0])]


def _components(load: Any, size: int, what: str) -> list[Any]:
    """A load's components, each a real number, UFL or None. `what` opens a refusal's message."""
    if isinstance(load, str):
        if load != "free":
            raise InputError(f'{what} is "free", or {size} components, not {load!r}.')
        return [0.0] * size
    if isinstance(load, ufl.core.expr.Expr):
        parts = _entries(load)
    else:
        parts = list(load) if isinstance(load, Sequence | np.ndarray) else [load]
    if len(parts) != size:
        raise InputError(f"{what} needs {size} components, and has {len(parts)}.")
    return [_checked_component(part, what) for part in parts]


def _checked_component(part: Any, what: str) -> Any:
    if isinstance(part, complex) and not part.imag:
        part = part.real
    is_number = isinstance(part, Real) and isfinite(part)
    if not (is_number or part is None or isinstance(part, ufl.core.expr.Expr)):
        allowed = "a real number, a UFL expression, or None if unknown"
        raise InputError(f"{what} holds {part!r}. A component is {allowed}.")
    return part


def exterior_facets(msh: Any) -> np.ndarray:
    """This rank's facets on the outside of a mesh."""
    msh.topology.create_connectivity(msh.topology.dim - 1, msh.topology.dim)
    return mesh.exterior_facet_indices(msh.topology)


def _side(msh: Any, exterior: np.ndarray, axis: int, sign: int) -> np.ndarray:
    """The facets on a face of the bounding box. On a ragged outline, those near it that face it."""
    comm = msh.comm
    tdim = msh.topology.dim
    msh.topology.create_connectivity(tdim, tdim - 1)
    x = msh.geometry.x[mesh.entities_to_geometry(msh, tdim - 1, exterior)]
    links = msh.topology.connectivity(tdim - 1, tdim)
    cells = links.array[links.offsets[exterior]]
    inward = msh.geometry.x[cell_nodes(msh)[cells]].mean(1) - x[:, 0]
    normal = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0] if tdim == 3 else [0, 0, 1])
    outward = -np.sign((normal * inward).sum(1, keepdims=True))
    normal *= outward / np.linalg.norm(normal, axis=1, keepdims=True)

    height = sign * x[..., axis]
    face = comm.allreduce(height.max(initial=-np.inf), MPI.MAX)
    depth = face - height.min(1, initial=np.inf)
    size = np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
    on_face = depth < 1e-4 * size
    near = (depth < size) & (sign * normal[:, axis] > 0.7)
    straight = 2 * comm.allreduce(on_face.sum()) > comm.allreduce(near.sum())
    return exterior[on_face if straight else near]
