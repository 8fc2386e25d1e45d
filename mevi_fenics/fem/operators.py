"""The linear operators of a balance law on one function space."""

from functools import cached_property
from itertools import combinations
from typing import Any

import basix
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from mevi_fenics.fem.cells import Cells, row_owners
from mevi_fenics.fem.locate import global_nodes, has_simplices, shape_functions
from mevi_fenics.fem.runtime import compiled_expression, compiled_form
from mevi_fenics.model.law import Law
from mevi_fenics.model.laws import has_pressure

POINTWISE_BULK = 15.0
"""How much of a law's `bulk_ratio` acts at each stress point. The rest acts on the cell's mean
change of volume, which keeps nearly incompressible material from locking."""
FREE_BULK = 1e3
"""The bulk ratio that stands for a free pressure. It leaves a change of volume of a thousandth of
the strain. The system holds its square, so a stiffer one would leave no digits for a component that
was not measured."""
PRESSURE_LOOSENESS = 10.0
"""How much more loosely than the shear stress a pressure is restrained. With no traction known,
nothing else sets its mean."""


def flux_basis(law: Law, gdim: int) -> np.ndarray:
    """An orthonormal (fluxes, components, gdim) basis of a law's fluxes: Mandel's for stresses."""
    rows = law.balance.components(gdim)
    if law.balance.kinematics != "strain":
        return np.eye(rows * gdim).reshape(-1, rows, gdim)
    axes = np.eye(gdim)
    normals = [np.outer(a, a) for a in axes]
    shears = [(np.outer(a, b) + np.outer(b, a)) / 2**0.5 for a, b in combinations(axes, 2)]
    return np.array(normals + shears)


class Operators:
    """Strain, divergence and mass, with the rows or contributions of this rank's cells.

    A field is a vector ordered by (node, part, component), where complex data have two parts.
    Strains and stresses are ordered by (cell, stress point, part, flux), in the basis `basis`.

    Attributes:
        V: The function space of one part.
        cells: The mesh's cells.
        basis: See `flux_basis`.
        parts: 1, or 2 for complex data.
        width: Values at a node.
        size: The length of a field.
        shape: (local cells, stress points, parts, fluxes).
        quadrature: The reference stress points and their weights.
        weights: The volume of each local stress point.
        nodes: The global nodes of each local cell.
        dofs: The field's entries for each local cell, ordered by (part, node, component).
        cell_strain: Each cell's block of `strain`, for one part.
        cell_divergence: Each cell's block of `divergence`, for one part.
        strain: From a field to its strain, or gradient.
        cell_restrained: Each cell's block of `restrained`, for one part.
        restrained: `strain`, with any pressure in place of the change of volume. A prior bounds it
            at the boundary.
        divergence: From a flux to nodal forces: the weak form ``sign · ∫ flux : ∇w``.
        mass: ``∫ u · w``.
        coordinates: Where each node is.
        owners: The rank of each node.
    """

    def __init__(self, msh: Any, degree: int, law: Law) -> None:
        gdim = msh.geometry.dim
        self.degree = degree
        self.basis = flux_basis(law, gdim)
        self.parts = 2 if law.complex else 1
        fluxes, components = self.basis.shape[:2]
        element = ("P", degree, (components,)) if components > 1 else ("P", degree)
        self.V = fem.functionspace(msh, element)
        self.nodes = global_nodes(self.V)
        numbering = self.V.dofmap.index_map
        self.width = self.parts * components
        self.size = numbering.size_global * self.width
        quadrature_degree = max(1, 2 * degree - 2) if has_simplices(msh) else 2 * degree
        self.quadrature = basix.make_quadrature(msh.basix_cell(), quadrature_degree)
        self.shape = (len(self.nodes), len(self.quadrature[1]), self.parts, fluxes)
        offsets = np.arange(self.width).reshape(self.parts, 1, components)
        dofs = self.width * self.nodes[:, None, :, None] + offsets
        self.dofs = dofs.reshape(len(self.nodes), -1).astype(np.int32)
        owned = self.V.tabulate_dof_coordinates()[: numbering.size_local, :gdim]
        by_rank = msh.comm.allgather(owned)
        self.coordinates = np.concatenate(by_rank)
        self.owners = row_owners(by_rank)

        self.weights = self.at_stress_points(abs(ufl.JacobianDeterminant(msh))) * self.quadrature[1]
        self.cells = Cells(msh, self.weights.sum(1))
        gradient = self.at_stress_points(ufl.grad(ufl.TrialFunction(self.V)))
        gradient = gradient.reshape(*self.shape[:2], components * gdim, -1)
        blocks = self.basis.reshape(fluxes, -1) @ gradient
        self.cell_strain = self._unlocked(blocks, law) if components > 1 else blocks
        self.strain = self._assembled(self.cell_strain)

        self.cell_restrained = self.cell_strain
        self.restrained = self.strain
        self._hydrostatic = None
        if has_pressure(law):
            identity = np.trace(self.basis, axis1=1, axis2=2)
            self._hydrostatic = np.outer(identity, identity) / gdim
            pressures = law.bulk_ratio / PRESSURE_LOOSENESS * self._hydrostatic @ self.cell_strain
            self.cell_restrained = self.cell_strain + pressures
            self.restrained = self._assembled(self.cell_restrained)

        weighted = law.balance.sign * self.weights[:, :, None, None] * blocks
        by_cell = weighted.reshape(len(blocks), -1, blocks.shape[-1])
        self.cell_divergence = by_cell.transpose(0, 2, 1).copy()
        self.divergence_transposed = self._assembled(weighted)
        self.divergence = self.divergence_transposed.T
        self.mass = sp.kron(_scalar_mass(self.V), sp.eye_array(self.width), format="csr")

    @cached_property
    def boundary_weights(self) -> np.ndarray:
        """By node, the integral of its shape function over the boundary."""
        identity = np.zeros((self.cells.gdim, *self.shape))
        identity[:, :, :, 0] = self.basis[:, 0].T[:, None, None]
        # By the divergence theorem, the forces of a uniform flux are its traction on the boundary.
        forces = self.cells.sum(self.divergence @ identity.reshape(len(identity), -1).T)
        weights = np.linalg.norm(forces.reshape(len(self.owners), -1), axis=1)
        return np.where(weights > 1e-6 * weights.max(), weights, 0)

    @cached_property
    def paths(self) -> np.ndarray:
        """By node, the least of its cells' places in the mesh's nested dissection."""
        paths = np.full(len(self.owners), self.cells.paths.max())
        np.minimum.at(paths, self.cells.gather(self.nodes), self.cells.paths[:, None])
        return paths

    @cached_property
    def stress_points(self) -> np.ndarray:
        """(local cells, stress points, dimension), their coordinates."""
        return shape_functions(self.V, self.quadrature[0]) @ self.coordinates[self.nodes]

    def at_stress_points(self, expression: Any) -> np.ndarray:
        """A UFL expression's values at the stress points of this rank's cells."""
        msh = self.V.mesh
        compiled = compiled_expression(expression, self.quadrature[0], msh.comm)
        return compiled.eval(msh, np.arange(len(self.nodes), dtype=np.int32))

    def cell_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each local cell of (cells, stress points, ...) values."""
        shares = self.weights / self.weights.sum(1, keepdims=True)
        return np.einsum("cq,cq...->c...", shares, values)

    def without_pressure(self, stresses: np.ndarray) -> np.ndarray:
        """(cells, entries) stresses, less their mean normal stress if the law leaves that free."""
        if self._hydrostatic is None:
            return stresses
        hydrostatic = stresses.reshape(-1, self.shape[3]) @ self._hydrostatic
        return stresses - hydrostatic.reshape(stresses.shape)

    def _unlocked(self, blocks: np.ndarray, law: Law) -> np.ndarray:
        """The strain's blocks with less change of volume, so that the cells do not lock.

        The dilatation's departure from its mean in the cell is scaled so that it meets a bulk ratio
        of `POINTWISE_BULK`. Under a free pressure, the mean is scaled to meet `FREE_BULK`.
        """
        if law.bulk_ratio <= POINTWISE_BULK:
            return blocks
        identity = np.trace(self.basis, axis1=1, axis2=2)
        dilatation = identity @ blocks
        mean = self.cell_mean(dilatation)[:, None]
        of_mean = FREE_BULK / law.bulk_ratio if has_pressure(law) else 1.0
        kept = of_mean * mean + POINTWISE_BULK / law.bulk_ratio * (dilatation - mean)
        return blocks + identity[:, None] / identity.sum() * (kept - dilatation)[:, :, None]

    def _assembled(self, blocks: np.ndarray) -> sp.csr_array:
        """The matrix of (cells, points, fluxes, cell's entries) blocks, without their round-off.

        Each part of a complex field gets the same block.
        """
        full = (*self.shape, blocks.shape[-1])
        keep = abs(blocks) > 1e-12 * abs(blocks).max((1, 2, 3), keepdims=True, initial=0)
        keep = np.broadcast_to(keep[:, :, None], full)
        values = np.broadcast_to(blocks[:, :, None], full)[keep]
        dofs = self.dofs.reshape(full[0], 1, self.parts, 1, full[-1])
        columns = np.broadcast_to(dofs, full)[keep]
        offsets = np.r_[0, np.cumsum(keep.sum(-1))].astype(np.int32)
        return sp.csr_array((values, columns, offsets), (len(offsets) - 1, self.size))


def _scalar_mass(V: Any) -> sp.coo_array:
    """This rank's contributions to the (nodes, nodes) mass matrix of one component."""
    u, w = ufl.TrialFunction(V), ufl.TestFunction(V)
    # Left without its reverse scatter, the matrix holds this rank's contributions.
    matrix = fem.assemble_matrix(compiled_form(ufl.inner(u, w) * ufl.dx))
    row_lengths = np.diff(matrix.indptr)
    local_rows = np.repeat(np.arange(len(row_lengths), dtype=np.int32), row_lengths)
    rows = matrix.index_map(0).local_to_global(local_rows)
    columns = matrix.index_map(1).local_to_global(matrix.indices)
    first_of_each_block = matrix.data[:: V.dofmap.index_map_bs**2]
    nodes = V.dofmap.index_map.size_global
    return sp.coo_array((first_of_each_block, (rows, columns)), (nodes, nodes))
