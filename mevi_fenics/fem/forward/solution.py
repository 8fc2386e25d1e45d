"""The outcome of a forward solve, as DOLFINx functions and as arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix
import numpy as np
from dolfinx import fem, mesh

from mevi_fenics.fem.boundary import facets
from mevi_fenics.fem.forward.forms import Forms
from mevi_fenics.fem.forward.materials import piecewise
from mevi_fenics.fem.forward.newton import part_of
from mevi_fenics.fem.forward.specimen import Field, Material
from mevi_fenics.fem.locate import cell_entries, sampler
from mevi_fenics.fem.runtime import compiled_expression


class Solution:
    """A solved specimen. Arrays by cell hold values at the centres of this rank's own cells.

    Attributes:
        displacement: A `dolfinx.fem.Function`: the field, or its real part, on every build of
            DOLFINx.
        displacement_imag: Its imaginary part, or None without damping.
        centres: (cells, gdim) coordinates.
        material: The number of each cell's material.
        modulus: The first parameter of each cell's law.
        loss_factor: Each cell's loss factor.
        state: By name, each cell's mean of the laws' state, such as ``plastic_strain``. It is zero
            in a cell whose law has no such variable.
    """

    def __init__(
        self,
        forms: Forms,
        materials: Sequence[Material],
        tags: tuple[Any, Any] = (None, None),
    ) -> None:
        self._forms = forms
        self._tags = tags
        # The solver may go on to another load, so all that depends on this one is copied.
        self._unknowns = forms.unknowns.x.array.copy()
        self._reactions = forms.sign * forms.reactions
        self._updated_stresses = {}
        for number, update in forms.updates.items():
            _, (stress, *_) = forms.stresses[number]
            self._updated_stresses[number] = update.mean_of(stress)
        self.displacement = field(forms, 0)
        self.displacement_imag = field(forms, 1) if forms.damped else None
        self.material = forms.numbers
        msh = self.displacement.function_space.mesh
        cells = np.arange(len(self.material), dtype=np.int32)
        self.centres = mesh.compute_midpoints(msh, msh.topology.dim, cells)[:, : msh.geometry.dim]
        self.modulus = self._by_cell([material.modulus for material in materials])
        self.loss_factor = self._by_cell([material.loss_factor for material in materials])
        self.state: dict[str, np.ndarray] = {}
        for update in forms.updates.values():
            for name, values in update.state.items():
                everywhere = self.state.setdefault(name, np.zeros((len(cells), *values.shape[1:])))
                everywhere[update.cells] = update.cell_mean(values)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The (n, components) field at (n, gdim) points, on every rank.

        It is complex if the specimen is damped, and NaN outside the mesh.
        """
        functions = [self.displacement, self.displacement_imag][: self._forms.parts]
        sample = sampler(self.displacement.function_space, np.asarray(points, dtype=float))
        return _joined([sample(function).real for function in functions])

    def reaction(self, where: Any) -> np.ndarray:
        """The (components,) force that the supports exert on a boundary, on every rank.

        `where` is as for a `Support`. The force is complex if the specimen is damped, and in 2D it
        is for a unit of thickness. A corner counts with each boundary that it belongs to.
        """
        W = self._forms.unknowns.function_space
        found = facets(W.mesh, where, *self._tags)
        totals = []
        for part in range(self._forms.parts):
            V, dofs = part_of(W, part)
            nodes = fem.locate_dofs_topological(V, W.mesh.topology.dim - 1, found)
            owned = nodes[nodes < len(dofs)]
            totals.append(W.mesh.comm.allreduce(self._reactions[dofs[owned]].sum(0)))
        return _joined(totals)

    @cached_property
    def stress(self) -> np.ndarray:
        """(cells, gdim, gdim) stresses, or (cells, gdim) fluxes; complex if damped.

        At finite strain it is the first Piola–Kirchhoff stress. A law with an update gives the
        cell's mean.
        """
        self._forms.unknowns.x.array[:] = self._unknowns
        msh = self.displacement.function_space.mesh
        centre = basix.geometry(msh.basix_cell()).mean(0, keepdims=True)
        shape = self._forms.stresses[0][1][0].ufl_shape
        stress = np.empty((len(self.material), *shape), complex if self._forms.damped else float)
        for number, (cells, expressions) in enumerate(self._forms.stresses):
            if number in self._updated_stresses:
                stress[cells] = self._updated_stresses[number]
                continue
            parts = []
            for expression in expressions:
                compiled = compiled_expression(expression, centre, msh.comm)
                parts.append(compiled.eval(msh, cells))
            stress[cells] = _joined(parts).reshape(len(cells), *shape)
        return stress

    def _by_cell(self, values: list[Field]) -> np.ndarray:
        """Each material's value, at the centres of its cells."""
        space = fem.functionspace(self.displacement.function_space.mesh, ("DG", 0))
        pieces = []
        for number, value in enumerate(values):
            pieces.append((value, np.flatnonzero(self.material == number).astype(np.int32)))
        return piecewise(space, pieces).x.array[space.dofmap.list[: len(self.material), 0]]


def field(forms: Forms, part: int, space: Any = None) -> fem.Function:
    """The real (0) or imaginary (1) part of the field, numbered as the user's own space is.

    The `space` of an earlier call saves making another.
    """
    W = forms.unknowns.function_space
    space = space or fem.functionspace(W.mesh, W.ufl_element().sub_elements[part])
    function = fem.Function(space, name="displacement" + "_imag" * part)
    function.x.array[cell_entries(space)] = forms.unknowns.x.array[cell_entries(W.sub(part))]
    function.x.scatter_forward()
    return function


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """A real part alone, or real and imaginary parts as one complex array."""
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
