"""A problem's operators and residuals in torch, for SVI and for users' own loops."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mevi_fenics.engines.svi.devices import find_device, require_one_rank
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.model.problem import Problem

if TYPE_CHECKING:
    from mevi_fenics.fem.discretisation import Discretisation


def torch_operators(
    problem: Problem, *, device: str | torch.device = "cpu", dtype: torch.dtype = torch.float64
) -> "TorchOperators":
    """Assemble a problem with DOLFINx, and give its operators and differentiable residuals in torch.

    Args:
        problem: The law and the data.
        device: A torch device, or ``"auto"`` for the GPU if there is one.
        dtype: ``torch.float32`` or ``torch.float64``. Complex data are held as real and imaginary parts.

    Raises:
        InputError: If torch is missing, the device or type cannot be used, or the mesh is distributed.
    """
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"The operators' dtype is torch.float32 or torch.float64, not {dtype!r}.")
    found = find_device(device)
    require_dolfinx()
    from mevi_fenics.fem.discretisation import discretise

    return TorchOperators(discretise(problem), found, dtype)


class TorchOperators:
    """Sparse operators, and the three residuals of the model. `torch_operators` makes it.

    Every argument may have one more axis at its end, for a batch. Cells and nodes are in DOLFINx's order.

    Attributes:
        V: The DOLFINx space of the measured field.
        field_shape: A field is a vector by (node, part, component). Complex data have two parts.
        parameter_shape: (cells, parameters). The values are unbounded: the logarithm of a modulus, for one.
        stress_shape: A stress is a vector by (cell, stress point, part, flux).
        basis: (fluxes, components, gdim), the tensor that each flux stands for. For stresses it is Mandel's basis.
        points: For each experiment, the (n, gdim) points that the rows of `observe` and `data_residual` belong to.
            They are sorted by place. Repeated readings are averaged, and points outside the mesh are left out.
        observed: For each experiment, the data in the order of those rows: by (part, measured component, point).
    """

    def __init__(self, model: "Discretisation", device: torch.device, dtype: torch.dtype) -> None:
        from mevi_fenics.engines.svi.law import laws_by_experiment

        require_one_rank(model.cells.comm)
        ops, tensor = model.operators, partial(torch.tensor, device=device, dtype=dtype)
        self._model, self._sparse = model, partial(SparseOperator, device=device, dtype=dtype)
        self._laws = laws_by_experiment(model, device, dtype)
        self.points = [tensor(trial.data.points) for trial in model.trials]
        self.observed = [tensor(trial.observed) for trial in model.trials]
        self._forces = [tensor(trial.forces) for trial in model.trials]
        self._tested = [tensor(trial.tested) for trial in model.trials]
        self.V, self.basis = ops.V, tensor(ops.basis)
        self.field_shape, self.stress_shape = (ops.size,), (int(np.prod(ops.shape)),)
        self.parameter_shape = (model.cells.count, len(model.law.parameters))

    @cached_property
    def strain(self) -> SparseOperator:
        """From a field to its strain, or gradient, which is ordered as a stress is.

        Above a Poisson ratio of 0.469 it is modified against locking: the change of volume at each stress point is
        drawn towards its cell's mean. The law is given this strain. `divergence` uses the plain gradient.
        """
        return self._sparse(self._model.operators.strain)

    @cached_property
    def divergence(self) -> SparseOperator:
        """From a stress to nodal forces, ``∫ stress : ∇w``, times the balance law's sign."""
        return self._sparse(self._model.operators.divergence)

    @cached_property
    def mass(self) -> SparseOperator:
        """From a field to ``∫ u · w``."""
        return self._sparse(self._model.operators.mass)

    @cached_property
    def jumps(self) -> SparseOperator:
        """From a value in each cell to its difference across each interior facet."""
        return self._sparse(self._model.cells.jumps[:, self._model.cells.mine])

    @cached_property
    def observe(self) -> list[SparseOperator]:
        """For each experiment, from a field to its values at `points`, component after component."""
        return [self._sparse(trial.observe) for trial in self._model.trials]

    @cached_property
    def order(self) -> list[Tensor]:
        """For each experiment, the permutation of its data: ``points[e]`` is ``data.points[order[e]]``.

        A point that was read several times has the row of one of its readings.
        """
        from mevi_fenics.fem.measurement import observations

        trials = self._model.trials
        rows = (KDTree(observations(trial.experiment.data).points).query(trial.data.points)[1] for trial in trials)
        return [torch.tensor(each, device=self.basis.device) for each in rows]

    def stress(self, field: Tensor, parameters: Tensor, experiment: int = 0) -> Tensor:
        """The stress that the law predicts. Only a dispersive law's depends on the experiment."""
        batch = _batch(field=(field, self.field_shape), parameters=(parameters, self.parameter_shape))
        law = self._laws[experiment]
        kinematics = law.kinematics(field.reshape(*self.field_shape, -1))
        return law.stress(kinematics, parameters.reshape(*self.parameter_shape, -1)).reshape(-1, *batch)

    def data_residual(self, field: Tensor, experiment: int = 0) -> Tensor:
        """The field at `points`, less the data, in the order of `observed`."""
        batch = _batch(field=(field, self.field_shape))
        return self.observe[experiment] @ field - _lifted(self.observed[experiment], batch)

    def balance_residual(self, field: Tensor, stress: Tensor, experiment: int = 0) -> Tensor:
        """The force left over at each entry of a field. It is zero where the traction is unknown."""
        batch = _batch(field=(field, self.field_shape), stress=(stress, self.stress_shape))
        residual = _lifted(self.divergence @ stress, batch) - _lifted(self._forces[experiment], batch)
        if inertia := self._model.trials[experiment].inertia:
            residual = residual - inertia * _lifted(self.mass @ field, batch)
        return residual * _lifted(self._tested[experiment], batch)

    def constitutive_residual(self, field: Tensor, parameters: Tensor, stress: Tensor, experiment: int = 0) -> Tensor:
        """The stress, less what the law predicts."""
        predicted = self.stress(field, parameters, experiment)
        batch = _batch(field=(predicted, self.stress_shape), stress=(stress, self.stress_shape))
        return _lifted(stress, batch) - _lifted(predicted, batch)


def _batch(**arguments: tuple[Tensor, tuple[int, ...]]) -> tuple[int, ...]:
    """The batch axis that the arguments share, if any has one, after checking each against its shape."""
    for name, (tensor, shape) in arguments.items():
        if tensor.shape[: len(shape)] != shape or tensor.ndim > len(shape) + 1:
            raise InputError(
                f"The {name} must have shape {shape}, and perhaps a batch axis, not {tuple(tensor.shape)}."
            )
    batches = {tuple(tensor.shape[len(shape) :]) for tensor, shape in arguments.values()} - {()}
    if len(batches) > 1:
        raise InputError(f"The {' and the '.join(arguments)} must have batches of one size.")
    return batches.pop() if batches else ()


def _lifted(vector: Tensor, batch: tuple[int, ...]) -> Tensor:
    return vector[:, None] if batch and vector.ndim == 1 else vector
