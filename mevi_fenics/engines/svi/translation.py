"""A law in UFL, translated into a sparse operator and a program."""

from collections import defaultdict
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl
from ufl import classes

from mevi_fenics.engines.svi.translated import Translated
from mevi_fenics.errors import InputError
from mevi_fenics.fem.material import Material
from mevi_fenics.fem.operators import Operators
from mevi_fenics.model.unrolling import Writer, depends, scalars

Terms = dict[tuple[Any, int], float]
"""A sum of ``number · factor · strain[j]``, by (factor, j). The factors do not depend on the strain."""
MOST_FACTORS = 8


def translated(material: Material, operators: Operators, ratio: float) -> Translated:
    """A compiled law at one ratio of the frequency to the reference one."""
    if material.memory:
        raise InputError(f"The law {material.law.name} is an update in NumPy, and has no form in torch.")
    material.frequency_ratio.value = ratio  # The program reads the law's constants once, as it is made.
    outputs, inputs = scalars(material.stress), [material.strain, material.unbounded]
    shape = [int(operators.shape[0]), int(operators.shape[1]), len(outputs)]
    matrices, operator = _factorised(outputs, material.strain), operators.strain
    if matrices:
        points = sp.eye_array(shape[0] * shape[1])
        operator = sp.vstack([sp.kron(points, sp.csr_array(m), "csr") @ operator for m in matrices.values()])
        outputs, inputs = list(matrices), inputs[1:]
    try:
        listing = Writer(inputs).listing(outputs, operators.at_stress_points)
    except NotImplementedError as name:
        raise InputError(
            f"The law applies UFL's {name} to the strain or a parameter, and torch has no equal of it here. "
            "Write the law without it, or use the Newton engine."
        ) from None
    return Translated(linear=bool(matrices), shape=shape, operator=operator, listing=listing)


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
