"""Newton's method along a path of load factors, in steps that adapt."""

from contextlib import ExitStack
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from mevi_fenics.errors import InputError
from mevi_fenics.fem.builds import REAL
from mevi_fenics.fem.forward.forms import Forms
from mevi_fenics.fem.runtime import compiled_form

_MOST_ITERATIONS = 12
_TOLERANCE = 1e-7
_SMALLEST_LOAD_STEP = 2**-10
_LARGEST_STEP_WITH_STATE = 1 / 8
"""As a share of the path's peak. A state depends on the way to a load, which a step takes to be
straight."""
_STEP_BACK = 1e-3
"""The share of the last step that is undone to start a reversal, so that the first tangent is that
of unloading."""


def part_of(W: Any, number: int) -> tuple[Any, np.ndarray]:
    """A part's own space, and where its (owned nodes, components) lie among the unknowns."""
    V, dofs = W.sub(number).collapse()
    return V, np.reshape(dofs, (-1, V.dofmap.index_map_bs))[: V.dofmap.index_map.size_local]


class Newton:
    """Finds the unknowns that balance `forces`, and equal `targets` wherever those are not NaN.

    DOLFINx's `NonlinearProblem` takes one form, and so compiles each combination of laws anew. For
    two laws that had each been used before, it took 1.4 s, where the whole solve here took 0.13 s
    (2,048 quadratic triangles).
    """

    def __init__(
        self,
        forms: Forms,
        forces: np.ndarray,
        targets: np.ndarray,
        cleanup: ExitStack,
    ) -> None:
        self.forms = forms
        self.w = forms.unknowns
        self.forces = forces
        self.targets = targets
        self.factor = 0.0
        self._last_step = 0.0
        self._rate: np.ndarray | None = None  # of the unknowns by the factor, in the last step
        W = self.w.function_space
        self.comm = W.mesh.comm
        _, self.field = part_of(W, 0)

        jacobians = [expand_derivatives(ufl.derivative(form, self.w)) for form in forms.residuals]
        tangent_varies = any(self.w in jacobian.coefficients() for jacobian in jacobians)
        self.linear = not forms.updates and not tangent_varies
        self.jacobians = [compiled_form(jacobian) for jacobian in jacobians]
        self.residuals = [] if self.linear else [compiled_form(form) for form in forms.residuals]

        pattern = fem.create_sparsity_pattern(self.jacobians[0])
        for jacobian in self.jacobians[1:]:
            fem.build_sparsity_pattern(pattern, jacobian)
        pattern.finalize()
        # DOLFINx assembles into PETSc only in PETSc's own type, which may be complex.
        self.tangent = la.matrix_csr(pattern, dtype=REAL)
        offsets = self.tangent.indptr[: len(forces) + 1]
        columns = self.tangent.index_map(1).local_to_global(self.tangent.indices[: offsets[-1]])
        self.layout = offsets.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        self.A = PETSc.Mat().createAIJ([(len(forces), None)] * 2, csr=self.layout, comm=self.comm)
        self.A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.step, self.b = self.A.createVecs()
        self.ksp = PETSc.KSP().create(self.comm)
        self._reset_factors()
        for owner in (self.A, self.step, self.b, self.ksp):
            cleanup.callback(owner.destroy)

    def load(self) -> None:
        """Apply the whole load, from a field of zeros. Only laws with no state can do so twice."""
        self.w.x.array[:] = 0
        self.factor = 0.0
        self._rate = None
        self.advance(1.0, 1.0)

    def advance(self, factor: float, peak: float) -> None:
        """Go on to a multiple of the load. Steps halve after a failure, and double after a success.

        Args:
            factor: On the forces and the targets.
            peak: The largest magnitude of the factor on the whole path.
        """
        has_state = any(update.state for update in self.forms.updates.values())
        largest = _LARGEST_STEP_WITH_STATE * peak if has_state else np.inf
        size = largest
        while self.factor != factor:
            remaining = factor - self.factor
            count = max(np.ceil(abs(remaining) / size - _TOLERANCE), 1)
            step = remaining / count
            if self._stepped(factor if count == 1 else self.factor + step):
                size = min(2 * abs(step), largest)
                continue
            if self.linear:
                cure = "Check the supports and the materials' values."
                raise InputError(f"The forward problem is singular. {cure}")
            size = abs(step) / 2
            if size < _SMALLEST_LOAD_STEP * peak:
                cause = f"no equilibrium beyond {self.factor:.0%} of the load"
                raise InputError(f"The forward solve found {cause}. Reduce it.")
        self.forms.reactions = self._reactions()

    def _reactions(self) -> np.ndarray:
        """For each of this rank's unknowns, the force that holds it at its target, or zero."""
        if self.linear:
            self._load_tangent()
            self.step.array[:] = self.w.x.array[: len(self.forces)]
            self.A.mult(self.step, self.b)
        internal = self.b.array.real if self.linear else self._internal_forces()
        return np.where(np.isfinite(self.targets), internal - self.factor * self.forces, 0)

    def _stepped(self, factor: float) -> bool:
        """Try one step to a multiple of the load, starting along the last step.

        A failure changes nothing.
        """
        before = self.w.x.array.copy()
        step = factor - self.factor
        if self.linear:
            self.w.x.array[:] = 0
        elif self._rate is not None:
            goes_on = step * self._last_step > 0
            self.w.x.array[:] += self._rate * (step if goes_on else -_STEP_BACK * self._last_step)
        if not self._converges(factor, self._largest(before)):
            self.w.x.array[:] = before
            return False
        for update in self.forms.updates.values():
            update.accept()
        self.factor = factor
        self._last_step = step
        self._rate = (self.w.x.array - before) / step
        return True

    def _converges(self, factor: float, least_scale: float) -> bool:
        """Iterate until a correction is small beside the field.

        A field that vanishes is taken to have the size `least_scale`.
        """
        owned = self.w.x.array[: len(self.forces)]
        held = np.flatnonzero(np.isfinite(self.targets)).astype(PETSc.IntType)
        first_row = self.A.getOwnershipRange()[0]
        for _ in range(_MOST_ITERATIONS):
            for update in self.forms.updates.values():
                update.linearise()
            self.b.array[:] = factor * self.forces - self._internal_forces()
            if not np.isfinite(self.b.norm()):
                return False
            self._assemble_tangent()
            self.step.array[:] = np.nan_to_num(factor * self.targets - owned)
            self.A.zeroRowsColumns(first_row + held, 1.0, self.step, self.b)
            self.ksp.setOperators(self.A)
            self.ksp.solve(self.b, self.step)
            if self.ksp.getConvergedReason() < 0 or not np.isfinite(self.step.norm()):
                self._reset_factors()
                return False
            owned += self.step.array.real
            self.w.x.scatter_forward()
            if self.linear:
                return True
            correction = self._largest(self.step.array)
            if correction <= _TOLERANCE * max(self._largest(owned), least_scale):
                return True
        return False

    def _reset_factors(self) -> None:
        """Start the linear solver anew. MUMPS cannot go on from a factorisation that has failed."""
        self.ksp.reset()
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("lu")
        self.ksp.getPC().setFactorSolverType("mumps")

    def _internal_forces(self) -> np.ndarray:
        """The internal forces of nonlinear laws. A linear problem starts at zero, and has none."""
        total = np.zeros(len(self.forces))
        for residual in self.residuals:
            internal = fem.assemble_vector(residual)
            internal.scatter_reverse(la.InsertMode.add)
            total += internal.array[: len(total)]
        return total

    def _assemble_tangent(self) -> None:
        self.tangent.set_value(0.0)
        for jacobian in self.jacobians:
            fem.assemble_matrix(self.tangent, jacobian)
        self.tangent.scatter_reverse()
        self._load_tangent()

    def _load_tangent(self) -> None:
        offsets, columns = self.layout
        self.A.setValuesCSR(offsets, columns, self.tangent.data[: len(columns)])
        self.A.assemble()

    def _largest(self, values: np.ndarray) -> float:
        """The largest magnitude of the field's real part among these unknowns, on all ranks."""
        return self.comm.allreduce(abs(values[self.field]).max(initial=0), MPI.MAX)
