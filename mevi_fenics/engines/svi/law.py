"""A law on torch tensors."""

from functools import partial, reduce
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.engines.svi.translated import Translated
from mevi_fenics.model.program import Program
from mevi_fenics.model.torch_law import stress_vectors

if TYPE_CHECKING:
    from mevi_fenics.fem.discretisation import Discretisation


class TorchLaw:
    """A UFL law's stress, in two stages so that one field can meet several sets of parameters."""

    def __init__(self, law: Translated, device: torch.device, dtype: torch.dtype) -> None:
        self.linear, self._shape = law["linear"], law["shape"]
        self._operator = SparseOperator(law["operator"], device, dtype)
        self._program = Program(law["listing"], torch, partial(torch.tensor, device=device, dtype=dtype))

    def kinematics(self, field: Tensor) -> tuple[Tensor, ...]:
        """What the law needs of (size, draws) fields."""
        values = self._operator @ field
        if not self.linear:
            return values.view(*self._shape, -1).unbind(2)
        return unstack(values.view(-1, *self._shape, field.shape[1]), 0)

    def stress(self, kinematics: tuple[Tensor, ...], parameters: Tensor) -> Tensor:
        """The stress as (cells, points, entries, draws), from (cells, parameters, draws) unbounded parameters."""
        columns = unstack(parameters[:, None], 2)
        if self.linear:
            factors = self._program(columns)
            return reduce(
                torch.add, [f.unsqueeze(-2 if f.ndim else 0) * k for f, k in zip(factors, kinematics, strict=True)]
            )
        *entries, _ = torch.broadcast_tensors(*self._program([*kinematics, *columns]), kinematics[0])
        return torch.stack(entries, 2)


class ModuleLaw:
    """A law that is written in torch, in the two stages of `TorchLaw`. Gradients reach its weights."""

    def __init__(self, model: "Discretisation", ratio: float, device: torch.device, dtype: torch.dtype) -> None:
        from mevi_fenics.model.dispersion import frequency_keywords

        self._law, self._known = model.law, frequency_keywords(model.law, ratio)
        self._shape = model.operators.shape[:2]
        self._basis = torch.tensor(model.operators.basis, device=device, dtype=dtype)
        self._operator = SparseOperator(model.operators.strain, device, dtype)

    def kinematics(self, field: Tensor) -> tuple[Tensor, ...]:
        """The (cells, points, entries, draws) strain of (size, draws) fields."""
        return ((self._operator @ field).view(*self._shape, -1, field.shape[1]),)

    def stress(self, kinematics: tuple[Tensor, ...], parameters: Tensor) -> Tensor:
        """The stress as (cells, points, entries, draws), from (cells, parameters, draws) unbounded parameters."""
        shape = (*self._shape, max(kinematics[0].shape[3], parameters.shape[2]), -1)
        strain, unbounded = (each.mT.expand(shape).flatten(0, 2) for each in (kinematics[0], parameters[:, None]))
        return stress_vectors(self._law, self._basis, strain, unbounded, self._known).view(shape).mT.contiguous()


def frequency_ratios(model: "Discretisation") -> tuple[list[float], list[int]]:
    """The different ratios of frequency that the law responds at, and the index of each experiment's."""
    from mevi_fenics.model.dispersion import frequency_ratio

    ratios = [frequency_ratio(model.law, loading.experiment.frequency) for loading in model.loadings]
    distinct = sorted(set(ratios))
    return distinct, [distinct.index(ratio) for ratio in ratios]


def laws_by_experiment(model: "Discretisation", device: torch.device, dtype: torch.dtype) -> list[TorchLaw | ModuleLaw]:
    """The law at each experiment's frequency. Unless it is dispersive, they are one object."""
    from mevi_fenics.engines.svi.translation import translated

    ratios, indices = frequency_ratios(model)
    laws: list[TorchLaw | ModuleLaw] = []
    for ratio in ratios:
        if model.law.in_torch:
            laws.append(ModuleLaw(model, ratio, device, dtype))
        else:
            laws.append(TorchLaw(translated(model.material, model.operators, ratio), device, dtype))
    return [laws[index] for index in indices]


def unstack(tensor: Tensor, axis: int) -> tuple[Tensor, ...]:
    """`Tensor.unbind`, without a copy in the backward pass when there is one piece."""
    return (tensor.squeeze(axis),) if tensor.shape[axis] == 1 else tensor.unbind(axis)
