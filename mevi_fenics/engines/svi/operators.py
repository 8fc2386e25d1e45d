"""A problem's operators and residuals in torch, for SVI and for users' own loops."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from numbers import Integral, Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mevi_fenics.engines.svi import stored
from mevi_fenics.engines.svi.devices import require_one_rank
from mevi_fenics.engines.svi.law import ModuleLaw, TorchLaw, frequency_ratios
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.engines.svi.stored import Assembled, AssembledExperiment
from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import require_dolfinx
from mevi_fenics.linalg.devices import find_device
from mevi_fenics.model.law import Balance, Law, Parameter
from mevi_fenics.model.problem import Experiment, Problem

if TYPE_CHECKING:
    from mevi_fenics.fem.discretisation import Discretisation


def torch_operators(
    problem: Problem | Experiment | Sequence[Experiment],
    *,
    device: str | torch.device = "cpu",
    dtype: torch.dtype = torch.float64,
    balance: Balance | None = None,
    **specimen: Any,
) -> "TorchOperators":
    """Assemble a problem with DOLFINx, and give its operators and differentiable residuals in torch.

    Args:
        problem: The law and the data. Where a network replaces the law, the experiments alone.
        device: A torch device, or ``"auto"`` for the GPU if there is one.
        dtype: ``torch.float32`` or ``torch.float64``. Complex data are held as real and imaginary parts.
        balance: For experiments alone, the equation. The default is that of momentum at small strain.
        **specimen: For experiments alone, keywords of `Problem`, such as ``mesh`` and ``density``.

    Raises:
        InputError: If torch is missing, the device or type cannot be used, or the mesh is distributed.
    """
    found = _checked_device(device, dtype)
    require_dolfinx()
    from mevi_fenics.fem.discretisation import discretise

    if isinstance(problem, Problem):
        if balance or specimen:
            raise InputError("A Problem has its own balance and mesh. Give such keywords only with experiments alone.")
        return operators_of(discretise(problem), found, dtype)
    stand_in = Law(stress=lambda strain, youngs_modulus: youngs_modulus * strain, balance=balance or Balance())
    return operators_of(discretise(Problem(stand_in, problem, **specimen)), found, dtype, with_law=False)


def load_operators(
    path: str | PathLike[str], *, device: str | torch.device = "cpu", dtype: torch.dtype = torch.float64
) -> "TorchOperators":
    """Open the operators that `TorchOperators.save` stored. It needs no DOLFINx, and runs no code from the file.

    Args:
        path: The file.
        device: A torch device, or ``"auto"`` for the GPU if there is one.
        dtype: ``torch.float32`` or ``torch.float64``.
    """
    return TorchOperators(stored.load(path), _checked_device(device, dtype), dtype)


def operators_of(
    model: "Discretisation", device: torch.device, dtype: torch.dtype, *, with_law: bool = True
) -> "TorchOperators":
    """The operators of a problem on its mesh. Without `with_law`, its law only stood in for the balance."""
    from mevi_fenics.engines.svi.translation import translated
    from mevi_fenics.fem.measurement import observations

    require_one_rank(model.cells.comm)
    ops, (ratios, law_indices) = model.operators, frequency_ratios(model)
    assembled = Assembled(
        basis=ops.basis,
        strain=ops.strain,
        divergence=ops.divergence,
        mass=ops.mass,
        jumps=model.cells.jumps[:, model.cells.mine],
        parameters=[parameter.name for parameter in model.law.parameters] if with_law else [],
        experiments=[],
        laws=[],
    )
    for loading, law_index in zip(model.loadings, law_indices, strict=True):
        experiment = AssembledExperiment(
            points=loading.data.points,
            order=KDTree(observations(loading.experiment.data).points).query(loading.data.points)[1],
            observed=loading.observed,
            observe=loading.observe,
            forces=loading.forces,
            tested=loading.tested,
            inertia=float(loading.inertia),
            law=law_index,
        )
        assembled["experiments"].append(experiment)
    if with_law and not model.law.in_torch:
        assembled["laws"] = [translated(model.material, ops, ratio) for ratio in ratios]
    return TorchOperators(assembled, device, dtype, model)


class TorchOperators:
    """Sparse operators, and the three residuals of the model. `torch_operators` and `load_operators` make it.

    Every argument may have one more axis at its end, for a batch. Cells and nodes are in DOLFINx's order.
    With several experiments, a residual that depends on one needs its index.

    Attributes:
        field_shape: A field is a vector by (node, part, component). Complex data have two parts.
        parameter_shape: (cells, parameters). The values are unbounded: the logarithm of a modulus, for one.
        stress_shape: A stress is a vector by (cell, stress point, part, flux).
        basis: (fluxes, components, gdim), the tensor that each flux stands for. For stresses it is Mandel's basis.
        points: For each experiment, the (n, gdim) points that the rows of `observe` and `data_residual` belong to.
            They are sorted by place. Repeated readings are averaged, and points outside the mesh are left out.
        observed: For each experiment, the data in the order of those rows: by (part, measured component, point).
    """

    def __init__(
        self, assembled: Assembled, device: torch.device, dtype: torch.dtype, model: "Discretisation | None" = None
    ) -> None:
        self._assembled, self._experiments, self._model = assembled, assembled["experiments"], model
        self._tensor = tensor = partial(torch.tensor, device=device, dtype=dtype)
        self._sparse = partial(SparseOperator, device=device, dtype=dtype)
        self._laws: list[TorchLaw | ModuleLaw] = [TorchLaw(law, device, dtype) for law in assembled["laws"]]
        if model is not None and model.law.in_torch:
            self._laws = [ModuleLaw(model, ratio, device, dtype) for ratio in frequency_ratios(model)[0]]
        self.points = [tensor(each["points"]) for each in self._experiments]
        self.observed = [tensor(each["observed"]) for each in self._experiments]
        self._forces = [tensor(each["forces"]) for each in self._experiments]
        self._tested = [tensor(each["tested"]) for each in self._experiments]
        self.basis = tensor(assembled["basis"])
        self.stress_shape, self.field_shape = ((int(size),) for size in assembled["strain"].shape)
        self.parameter_shape = (int(assembled["jumps"].shape[1]), len(assembled["parameters"]))

    @property
    def V(self) -> Any:
        """The DOLFINx space of the measured field."""
        return self._live_model.operators.V

    def to(
        self, device: str | torch.device | torch.dtype | None = None, dtype: torch.dtype | None = None
    ) -> "TorchOperators":
        """The same operators on another device, or of another type. As for a tensor, either may be given alone."""
        if isinstance(device, torch.dtype):
            device, dtype = None, device
        dtype = dtype or self.basis.dtype
        return TorchOperators(self._assembled, _checked_device(device or self.basis.device, dtype), dtype, self._model)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file for `load_operators`, in double precision. It keeps a law in UFL, and not one in torch."""
        stored.save(self._assembled, path)

    @cached_property
    def strain(self) -> SparseOperator:
        """From a field to its strain, or gradient, which is ordered as a stress is.

        Above a Poisson ratio of 0.469 it is modified against locking: the change of volume at each stress point is
        drawn towards its cell's mean. The law is given this strain. `divergence` uses the plain gradient.
        """
        return self._sparse(self._assembled["strain"])

    @cached_property
    def divergence(self) -> SparseOperator:
        """From a stress to nodal forces, ``∫ stress : ∇w``, times the balance law's sign."""
        return self._sparse(self._assembled["divergence"])

    @cached_property
    def mass(self) -> SparseOperator:
        """From a field to ``∫ u · w``."""
        return self._sparse(self._assembled["mass"])

    @cached_property
    def jumps(self) -> SparseOperator:
        """From a value in each cell to its difference across each interior facet."""
        return self._sparse(self._assembled["jumps"])

    @cached_property
    def observe(self) -> list[SparseOperator]:
        """For each experiment, from a field to its values at `points`, component after component."""
        return [self._sparse(each["observe"]) for each in self._experiments]

    @cached_property
    def order(self) -> list[Tensor]:
        """For each experiment, the permutation of its data: ``points[e]`` is ``data.points[order[e]]``.

        A point that was read several times has the row of one of its readings.
        """
        return [torch.tensor(each["order"], device=self.basis.device) for each in self._experiments]

    def stress(self, field: Tensor, parameters: Tensor, experiment: int | None = None) -> Tensor:
        """The stress that the law predicts. Only a dispersive law's depends on the experiment."""
        if not self._laws:
            raise InputError(
                "These operators have no law: none was given, or it is in torch and was not saved with them. "
                "Apply your own to `strain @ field`."
            )
        batch = _batch(field=(field, self.field_shape), parameters=(parameters, self.parameter_shape))
        if experiment is None and len(self._laws) == 1:
            experiment = 0
        law = self._laws[self._experiments[self._index(experiment)]["law"]]
        kinematics = law.kinematics(field.reshape(*self.field_shape, -1))
        return law.stress(kinematics, parameters.reshape(*self.parameter_shape, -1)).reshape(-1, *batch)

    def data_residual(self, field: Tensor, experiment: int | None = None) -> Tensor:
        """The field at `points`, less the data, in the order of `observed`."""
        batch, index = _batch(field=(field, self.field_shape)), self._index(experiment)
        return self.observe[index] @ field - _lifted(self.observed[index], batch)

    def balance_residual(self, field: Tensor, stress: Tensor, experiment: int | None = None) -> Tensor:
        """The force left over at each entry of a field. It is zero where the traction is unknown."""
        batch = _batch(field=(field, self.field_shape), stress=(stress, self.stress_shape))
        index = self._index(experiment)
        residual = _lifted(self.divergence @ stress, batch) - _lifted(self._forces[index], batch)
        if inertia := self._experiments[index]["inertia"]:
            residual = residual - inertia * _lifted(self.mass @ field, batch)
        return residual * _lifted(self._tested[index], batch)

    def constitutive_residual(
        self, field: Tensor, parameters: Tensor, stress: Tensor, experiment: int | None = None
    ) -> Tensor:
        """The stress, less what the law predicts."""
        predicted = self.stress(field, parameters, experiment)
        batch = _batch(field=(predicted, self.stress_shape), stress=(stress, self.stress_shape))
        return _lifted(stress, batch) - _lifted(predicted, batch)

    def field_tensor(self, function: Any, imaginary: Any = None) -> Tensor:
        """A field from a `dolfinx.fem.Function` of any numbering or degree, on any mesh that covers `V`'s.

        Args:
            function: The field. For complex data it may be complex.
            imaginary: Or else the imaginary part, as a function of its own.
        """
        ops = self._live_model.operators
        from mevi_fenics.fem.transfer import nodal_values

        values = nodal_values(function, ops.V)
        if imaginary is not None:
            values = values + 1j * nodal_values(imaginary, ops.V)
        if np.iscomplexobj(values) and ops.parts == 1:
            raise InputError("The function is complex, and these operators are for real data.")
        return self._tensor(np.stack([values.real, values.imag][: ops.parts], 1).ravel())

    def field_function(self, field: Tensor) -> Any:
        """A field as a `dolfinx.fem.Function` in `V`. For complex data it is complex."""
        model = self._live_model
        from mevi_fenics.fem.transfer import as_function

        parts = _array(field, "field", self.field_shape).reshape(-1, model.operators.parts, self.basis.shape[1])
        values = parts[:, 0] + 1j * parts[:, 1] if model.law.complex else parts
        return as_function(values, self.V, model.law.balance.field)

    def parameter_tensor(self, values: Mapping[str, Any]) -> Tensor:
        """The unbounded parameters, from each one's own values by name: a number or a `dolfinx.fem.Function`."""
        parameters, space = self._parameters_and_space()
        from mevi_fenics.fem.transfer import nodal_values

        if set(values) != {parameter.name for parameter in parameters}:
            raise InputError(f"The parameters are {self._assembled['parameters']}, and not {list(values)}.")
        table = np.empty(self.parameter_shape)
        for column, parameter in zip(table.T, parameters, strict=True):
            given = values[parameter.name]
            by_cell: Any = given if isinstance(given, Real) else nodal_values(given, space)[space.dofmap.list[:, 0], 0]
            if np.iscomplexobj(by_cell) or not np.all((parameter.lower < by_cell) & (by_cell < parameter.upper)):
                raise InputError(f"{parameter.name} must be real, between {parameter.lower} and {parameter.upper}.")
            column[:] = parameter.unbounded(by_cell, np.log)
        return self._tensor(table)

    def parameter_functions(self, parameters: Tensor) -> dict[str, Any]:
        """The inverse of `parameter_tensor`: each parameter's own values, as a function with one in each cell."""
        declared, space = self._parameters_and_space()
        from mevi_fenics.fem.transfer import as_function

        table = _array(parameters, "parameters", self.parameter_shape)[np.argsort(space.dofmap.list[:, 0])]
        functions = {}
        for column, parameter in zip(table.T, declared, strict=True):
            functions[parameter.name] = as_function(parameter.bounded(column, np.exp), space, parameter.name)
        return functions

    @property
    def _live_model(self) -> "Discretisation":
        if self._model is None:
            raise InputError("Loaded operators have no DOLFINx mesh. Convert functions with those of torch_operators.")
        return self._model

    def _parameters_and_space(self) -> tuple[Sequence[Parameter], Any]:
        parameters = self._live_model.law.parameters[: self.parameter_shape[1]]
        from dolfinx import fem

        return parameters, fem.functionspace(self.V.mesh, ("DG", 0))

    def _index(self, experiment: int | None) -> int:
        count = len(self._experiments)
        if experiment is None and count > 1:
            raise InputError(f"There are {count} experiments. Say which is meant, as in experiment=0.")
        if experiment is not None and not (isinstance(experiment, Integral) and -count <= experiment < count):
            raise InputError(f"The experiments are numbered from 0 to {count - 1}, so there is none at {experiment!r}.")
        return experiment or 0


def _checked_device(device: str | torch.device, dtype: torch.dtype) -> torch.device:
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"The operators' dtype is torch.float32 or torch.float64, not {dtype!r}.")
    return find_device(device)


def _array(tensor: Tensor, name: str, shape: tuple[int, ...]) -> np.ndarray:
    if tensor.shape != shape:
        raise InputError(f"The {name} must have shape {shape}, with no batch axis, not {tuple(tensor.shape)}.")
    return tensor.detach().cpu().double().numpy()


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
