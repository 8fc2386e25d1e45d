"""UFL expressions with no derivatives in space, unrolled into the listing of a `Program`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from mevi_fenics.model.program import ARITHMETIC, FUNCTIONS, OPERATORS, Listing


def scalars(vector: Any) -> list[Any]:
    """The vector's entries, with derivatives taken and no tensor algebra or free index left."""
    plain = apply_derivatives(apply_algebra_lowering(vector))
    known: dict[tuple[Any, ...], Any] = {}
    return [_entry(plain, (i,), {}, known) for i in range(len(vector))]


def _entry(
    node: Any,
    component: tuple[int, ...],
    indices: dict[int, int],
    known: dict[tuple[Any, ...], Any],
) -> Any:
    """One component of an expression, at these values of its free indices.

    UFL's own `expand_indices` does the same. It keeps no `known` entries, and so takes a hundred
    times as long on the derivative of an energy.
    """
    free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
    key = (id(node), component, tuple(indices[count] for count in free))
    if key in known:
        return known[key]
    operands = node.ufl_operands
    if isinstance(node, classes.Zero):
        found = classes.Zero()
    elif not operands:
        found = node[component] if component else node
    elif isinstance(node, classes.Indexed):
        chosen = [_index_value(index, indices) for index in operands[1]]
        found = _entry(operands[0], tuple(chosen), indices, known)
    elif isinstance(node, classes.ComponentTensor):
        bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
        found = _entry(operands[0], (), indices | bound, known)
    elif isinstance(node, classes.ListTensor):
        found = _entry(operands[component[0]], component[1:], indices, known)
    elif isinstance(node, classes.IndexSum):
        summed = node.index().count()
        found = 0
        for n in range(node.dimension()):
            found += _entry(operands[0], component, indices | {summed: n}, known)
    elif isinstance(node, classes.Variable | classes.Conj | classes.Real):
        found = _entry(operands[0], component, indices, known)
    elif isinstance(node, classes.Grad):  # of a known function, since derivatives were applied
        found = node[component]
    else:
        entries = []
        for operand in operands:
            is_scalar = isinstance(operand, classes.Condition) or not operand.ufl_shape
            entries.append(_entry(operand, () if is_scalar else component, indices, known))
        found = node._ufl_expr_reconstruct_(*entries)
    known[key] = found
    return found


def _index_value(index: Any, indices: dict[int, int]) -> int:
    """The value of a fixed index, or the one that `indices` gives a free index by its count."""
    return int(index) if isinstance(index, classes.FixedIndex) else indices[index.count()]


def depends(expression: Any, *coefficients: Any) -> bool:
    """Whether an expression holds any of these coefficients."""
    for terminal in traverse_unique_terminals(expression):
        for coefficient in coefficients:
            if terminal is coefficient:
                return True
    return False


class Writer:
    """Lists scalar UFL expressions of some vector coefficients.

    Equal subexpressions are computed once.
    """

    def __init__(self, inputs: Sequence[Any]) -> None:
        self._inputs = inputs
        entries = []
        for coefficient in inputs:
            entries += [coefficient[i] for i in range(len(coefficient))]
        self._slots: dict[Any, int] = {entry: slot for slot, entry in enumerate(entries)}
        self._values: list[Any] = [None] * len(self._slots)
        self._steps: list[tuple[int, str, list[int]]] = []
        self._known: dict[int, Any] = {}

    def listing(self, outputs: Sequence[Any], evaluate: Callable[[Any], np.ndarray]) -> Listing:
        """The program for some expressions.

        Args:
            outputs: The expressions, as `scalars` gives them.
            evaluate: Gives a UFL vector's values as (cells, points, entries). It is called once,
                for the subexpressions that depend on no input, such as coordinates, constants and
                functions.

        Raises:
            NotImplementedError: If an input passes through an operation that arrays lack. The
                message is its name.
        """
        slots = [self._add(output) for output in outputs]
        if self._known:
            table = evaluate(ufl.as_vector(list(self._known.values())))
            for i, slot in enumerate(self._known):
                self._values[slot] = table[:, :, i, None].copy()
        return Listing(values=self._values, steps=self._steps, outputs=slots)

    def _add(self, expression: Any, *, number: bool = False) -> int:
        """The slot of an expression. With `number`, a literal is kept as a float, not an array."""
        if isinstance(expression, classes.RealValue | classes.Zero):
            return self._new(float(expression) if number else np.array(float(expression)))
        if expression in self._slots:
            return self._slots[expression]
        name = type(expression).__name__
        if isinstance(expression, classes.Condition) or depends(expression, *self._inputs):
            if name not in OPERATORS | FUNCTIONS:
                raise NotImplementedError(name)
            is_arithmetic = name in ARITHMETIC
            operands = [self._add(each, number=is_arithmetic) for each in expression.ufl_operands]
            slot = self._new(None)
            self._steps.append((slot, name, operands))
        else:
            slot = self._new(None)
            self._known[slot] = expression
        self._slots[expression] = slot
        return slot

    def _new(self, value: Any) -> int:
        self._values.append(value)
        return len(self._values) - 1
