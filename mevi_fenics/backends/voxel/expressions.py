"""UFL expressions with no derivatives in space, evaluated on NumPy arrays.

An expression is unrolled once into a list of scalar operations, with constants folded and repeats shared.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Sum": np.add, "Product": np.multiply, "Division": np.divide, "Power": np.power, "Abs": np.abs,
    "Sqrt": np.sqrt, "Exp": np.exp, "Ln": np.log, "Erf": scipy.special.erf,
    "Cos": np.cos, "Sin": np.sin, "Tan": np.tan, "Cosh": np.cosh, "Sinh": np.sinh, "Tanh": np.tanh,
    "Acos": np.arccos, "Asin": np.arcsin, "Atan": np.arctan, "Atan2": np.arctan2,
    "MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where,
    "EQ": np.equal, "NE": np.not_equal, "LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal,
    "AndCondition": np.logical_and, "OrCondition": np.logical_or, "NotCondition": np.logical_not,
}  # fmt: skip
Term = float | tuple[int]
"""A number, or the place of an input or an operation's result."""


class Program:
    """A UFL vector as a function of the entries of some UFL vectors, its `inputs`.

    Raises:
        NotImplementedError: If it holds anything else that varies, such as a function on a mesh. The message names it.
    """

    def __init__(self, vector: Any, inputs: Sequence[Any]) -> None:
        sizes = [each.ufl_shape[0] for each in inputs]
        self._starts = dict(zip(inputs, np.cumsum([0, *sizes]).tolist(), strict=False))
        self._inputs = sum(sizes)
        self._steps: dict[tuple[Any, ...], int] = {}
        self._known: dict[tuple[Any, ...], Term] = {}
        lowered = apply_derivatives(apply_algebra_lowering(vector))
        self._outputs = [self._term(lowered, (i,), {}) for i in range(vector.ufl_shape[0])]
        self._known.clear()

    def __call__(self, entries: Sequence[Any]) -> list[Any]:
        """Each entry of the vector, given those of all inputs in order, as numbers or arrays that broadcast."""
        values = list(entries)
        with np.errstate(all="ignore"):
            for function, *terms in self._steps:
                values.append(function(*[values[t[0]] if isinstance(t, tuple) else t for t in terms]))
        return [values[t[0]] if isinstance(t, tuple) else t for t in self._outputs]

    def _term(self, node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> Term:
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = (id(node), component, tuple(indices[count] for count in free))
        if key not in self._known:
            self._known[key] = self._unrolled(node, component, indices)
        return self._known[key]

    def _unrolled(self, node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> Term:
        operands = node.ufl_operands
        if not operands:
            return self._terminal(node, component)
        if isinstance(node, classes.Indexed):
            chosen = [int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1]]
            return self._term(operands[0], tuple(chosen), indices)
        if isinstance(node, classes.ComponentTensor):
            bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
            return self._term(operands[0], (), {**indices, **bound})
        if isinstance(node, classes.ListTensor):
            return self._term(operands[component[0]], component[1:], indices)
        if isinstance(node, classes.IndexSum):
            total: Term = 0.0
            for value in range(node.dimension()):
                term = self._term(operands[0], component, {**indices, node.index().count(): value})
                total = self._applied(np.add, total, term)
            return total
        if isinstance(node, classes.Variable | classes.Conj | classes.Real):
            return self._term(operands[0], component, indices)
        if (name := type(node).__name__) not in FUNCTIONS:
            raise NotImplementedError(name)
        shaped = [not isinstance(each, classes.Condition) and each.ufl_shape for each in operands]
        terms = [self._term(e, component if s else (), indices) for e, s in zip(operands, shaped, strict=True)]
        return self._applied(FUNCTIONS[name], *terms)

    def _terminal(self, node: Any, component: tuple[int, ...]) -> Term:
        if node in self._starts:
            return (self._starts[node] + component[0],)
        if isinstance(node, classes.Zero):
            return 0.0
        if isinstance(node, classes.Identity):
            return float(component[0] == component[1])
        if isinstance(node, classes.ScalarValue):
            return float(node)
        if isinstance(node, classes.Constant) and hasattr(node, "value"):
            return float(node.value[component])
        raise NotImplementedError(type(node).__name__)

    def _applied(self, function: Callable[..., Any], *terms: Term) -> Term:
        if not any(isinstance(term, tuple) for term in terms):
            return float(function(*terms))
        if function is np.multiply and 0 in terms:
            return 0.0
        neutral = {np.add: 0.0, np.multiply: 1.0}.get(function)  # type: ignore[call-overload]
        if neutral in terms:
            return terms[1 - terms.index(neutral)]
        return (self._steps.setdefault((function, *terms), self._inputs + len(self._steps)),)
