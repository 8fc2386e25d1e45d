"""A UFL law on torch tensors."""

from collections import defaultdict
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
import ufl
from torch import Tensor
from ufl import classes

from mevi_fenics.engines.svi.program import Program, depends, scalars
from mevi_fenics.engines.svi.sparse import SparseOperator
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.operators import Operators
from mevi_fenics.model.dispersion import frequency_ratio

Terms = dict[tuple[Any, int], float]
"""A sum of ``number · factor · strain[j]``, by (factor, j). The factors do not depend on the strain."""
MOST_FACTORS = 8


class TorchLaw:
    """The law's stress, in two stages so that one field can meet several sets of parameters.

    A law that is linear in the strain is written ``Σₖ fₖ(parameters) Cₖ strain``, and each constant ``Cₖ`` is folded
    into the strain operator. Isotropic elasticity is then one sparse product, one exponential and one product.

    Attributes:
        linear: Whether the law took that form.
    """

    def __init__(
        self, material: Material, operators: Operators, ratio: float, device: torch.device, dtype: torch.dtype
    ) -> None:
        material.frequency_ratio.value = ratio  # The program reads the law's constants once, as it is made.
        outputs, inputs = scalars(material.stress), [material.strain, material.unbounded]
        self._shape = (*operators.shape[:2], len(outputs))
        matrices = _factorised(outputs, material.strain)
        self.linear, operator = bool(matrices), operators.strain
        if matrices:
            points = sp.eye_array(int(np.prod(operators.shape[:2])))
            operator = sp.vstack([sp.kron(points, sp.csr_array(m), "csr") @ operator for m in matrices.values()])
            outputs, inputs = list(matrices), inputs[1:]
        self._operator = SparseOperator(operator, device, dtype)
        self._program = Program(outputs, inputs, operators.at_stress_points, device, dtype)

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


def laws_by_experiment(model: Discretisation, device: torch.device, dtype: torch.dtype) -> list[TorchLaw]:
    """The law at each experiment's frequency. Unless it is dispersive, they are one object."""
    ratios = [frequency_ratio(model.law, trial.experiment.frequency) for trial in model.trials]
    laws = {ratio: TorchLaw(model.material, model.operators, ratio, device, dtype) for ratio in set(ratios)}
    return [laws[ratio] for ratio in ratios]


def unstack(tensor: Tensor, axis: int) -> tuple[Tensor, ...]:
    """`Tensor.unbind`, without a copy in the backward pass when there is one piece."""
    return (tensor.squeeze(axis),) if tensor.shape[axis] == 1 else tensor.unbind(axis)


def _factorised(outputs: list[Any], strain: Any) -> dict[Any, np.ndarray]:
    """Each ``Cₖ`` by its ``fₖ``. Empty if the law is not linear, or has too many factors to gain by it."""

    @cache
    def terms(expression: Any) -> Terms:
        operands = expression.ufl_operands
        if isinstance(expression, classes.Zero):
            return {}
        if isinstance(expression, classes.Indexed) and operands[0] is strain:
            return {(ufl.as_ufl(1.0), int(operands[1][0])): 1.0}
        if isinstance(expression, classes.Sum):
            left, right = map(terms, operands)
            return {key: left.get(key, 0) + right.get(key, 0) for key in left | right}
        if isinstance(expression, classes.Division) and not depends(operands[1], strain):
            return _scaled(terms(operands[0]), 1.0 / operands[1])
        if isinstance(expression, classes.Product):
            for factor, rest in (operands, operands[::-1]):
                if not depends(factor, strain):
                    return _scaled(terms(rest), factor)
        raise NotImplementedError

    matrices: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros((len(outputs),) * 2))
    try:
        for i, output in enumerate(outputs):
            for (factor, j), number in terms(output).items():
                matrices[factor][i, j] += number
    except NotImplementedError:
        return {}
    return dict(matrices) if len(matrices) <= MOST_FACTORS else {}


def _scaled(terms: Terms, factor: Any) -> Terms:
    if isinstance(factor, classes.RealValue):
        return {key: float(factor) * number for key, number in terms.items()}
    if isinstance(factor, classes.Product):
        return reduce(_scaled, factor.ufl_operands, terms)
    result: Terms = defaultdict(float)
    for (own, j), number in terms.items():
        result[own * factor, j] += number
    return result
