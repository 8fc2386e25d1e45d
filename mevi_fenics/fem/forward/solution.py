"""The outcome of a forward solve, as DOLFINx functions and as arrays."""

from collections.abc import Sequence
from functools import cached_property

import basix
import numpy as np
from dolfinx import mesh

from mevi_fenics.fem.forward.forms import Forms
from mevi_fenics.fem.forward.specimen import Material, evaluate
from mevi_fenics.fem.locate import sampling
from mevi_fenics.fem.runtime import compiled_expression


class Solution:
    """A solved specimen. Arrays by cell cover this rank's own cells, and hold values at their centres.

    Attributes:
        displacement: A `dolfinx.fem.Function`: the field, or its real part.
        displacement_imag: Its imaginary part, or None without damping.
        centres: (cells, gdim) coordinates.
        material: The number of each cell's material.
        modulus: The first parameter of each cell's law.
        loss_factor: That of each cell.
    """

    def __init__(self, forms: Forms, materials: Sequence[Material]) -> None:
        self._forms = forms
        self.displacement = forms.unknowns.sub(0).collapse()
        self.displacement_imag = forms.unknowns.sub(1).collapse() if forms.damped else None
        self.material = forms.numbers
        msh = self.displacement.function_space.mesh
        x = mesh.compute_midpoints(msh, msh.topology.dim, np.arange(len(self.material), dtype=np.int32))
        self.centres = x[:, : msh.geometry.dim]
        self.modulus, self.loss_factor = np.empty((2, len(x)))
        for number, material in enumerate(materials):
            cells = self.material == number
            self.modulus[cells] = evaluate(material.modulus, x[cells].T)
            self.loss_factor[cells] = evaluate(material.loss_factor, x[cells].T)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The (n, components) field at (n, gdim) points, on every rank: complex if damped, NaN outside the mesh."""
        parts = []
        for function in (self.displacement, self.displacement_imag):
            if function is not None:
                V = function.function_space
                matrix, inside = sampling(V, np.asarray(points, dtype=float))
                owned = function.x.array.reshape(-1, V.dofmap.index_map_bs)[: V.dofmap.index_map.size_local]
                parts.append(np.full((len(points), owned.shape[1]), np.nan))
                parts[-1][inside] = matrix @ np.concatenate(V.mesh.comm.allgather(owned))
        return _joined(parts)

    @cached_property
    def stress(self) -> np.ndarray:
        """(cells, gdim, gdim) stresses, or (cells, gdim) fluxes; complex if damped."""
        msh = self.displacement.function_space.mesh
        centre = basix.geometry(msh.basix_cell()).mean(0, keepdims=True)
        shape = self._forms.stresses[0][1][0].ufl_shape
        stress = np.empty((len(self.material), *shape), complex if self._forms.damped else float)
        for cells, expressions in self._forms.stresses:
            parts = [compiled_expression(part, centre, msh.comm).eval(msh, cells) for part in expressions]
            stress[cells] = _joined(parts).reshape(len(cells), *shape)
        return stress


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
