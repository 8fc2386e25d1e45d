"""The priors of all of a law's parameters, whose unknowns run one parameter after another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.linalg.direct import Unknowns
from mevi_fenics.terms.field_prior import FieldPrior

KNOTS = 200
"""The most that a lone trend has. They are dense unknowns, so several trends have fewer each."""
PINNED = 1e5
"""The precision of a parameter that is known, in each cell."""
ARBITRARY = 0.1
"""The deviation of the mean log modulus where nothing sets its scale. Any value serves that keeps
it from drifting."""


@dataclass(frozen=True, eq=False)
class Priors:
    """One prior for each parameter.

    Attributes:
        each: In the law's order.
    """

    each: tuple[FieldPrior, ...]

    @classmethod
    def of(cls, model: Discretisation, centre: np.ndarray) -> "Priors":
        """The first priors, about these (parameters,) or (cells, parameters) unbounded values."""
        cells, parameters, reference = model.cells, model.law.parameters, model.problem.reference
        centres = np.broadcast_to(centre, (cells.count, len(parameters))).T
        knots = int(KNOTS / len(parameters) ** 0.5)
        each = []
        for parameter, values in zip(parameters, centres, strict=True):
            kind, spread = parameter.prior, parameter.spread
            each.append(FieldPrior.of(cells, kind, model.groups, values, spread, knots))
        modulus, *others = each
        if reference and (reference.modulus or not model.driven):
            known = parameters[0].unbounded(reference.modulus or 1.0, np.log)
            anchor = np.where(model.reference, PINNED, modulus.anchor)
            middle = np.where(model.reference, known, modulus.centre)
            modulus = replace(modulus, anchor=anchor, centre=middle)
        elif not model.driven:
            # Regions, and pieces that no facet joins, are free to differ. So only the largest is
            # held.
            parts = model.groups if modulus.kind == "regions" else cells.pieces
            held = parts == np.bincount(parts).argmax()
            anchor = np.maximum(modulus.anchor, held / ARBITRARY**2 / held.sum())
            modulus = replace(modulus, anchor=anchor)
        return cls((modulus, *others))

    @cached_property
    def places(self) -> list[slice]:
        """The range of each parameter's unknowns."""
        places, start = [], 0
        for prior in self.each:
            places.append(slice(start, start + prior.size))
            start += prior.size
        return places

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.places[-1].stop

    @property
    def index(self) -> np.ndarray:
        """The map P, as the (cells, parameters) number of the unknown that each value is."""
        return np.column_stack([place.start + prior.members for prior, place in self._placed])

    @property
    def unknowns(self) -> Unknowns:
        """The unknowns, for the solver."""
        return Unknowns.joined([prior.unknowns for prior in self.each])

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of this rank's entries of the precision."""
        patterns = [place.start + np.array(prior.pattern()) for prior, place in self._placed]
        rows, columns = np.hstack(patterns)
        return rows, columns

    def values(self, damping: float = 0.0) -> np.ndarray:
        """The entries of the precision at `pattern`, with `damping` added for each cell."""
        return np.concatenate([prior.values(damping) for prior in self.each])

    def pull(self, fields: np.ndarray) -> np.ndarray:
        """The gradient of the log prior at these (cells, parameters) fields."""
        return np.concatenate([prior.pull(fields[:, i]) for i, prior in enumerate(self.each)])

    def kicks(self, normals: list[np.ndarray]) -> np.ndarray:
        """(unknowns, draws) vectors whose covariance is the precision, from unit normal numbers."""
        return np.vstack([prior.kicks(normals[i]) for i, prior in enumerate(self.each)])

    def moved(self, step: np.ndarray) -> "Priors":
        """The priors after the trends have taken their part of a step in the unknowns."""
        return Priors(tuple(prior.moved(step[place]) for prior, place in self._placed))

    def updated(self, fields: np.ndarray, normals: list[np.ndarray], draws: np.ndarray) -> "Priors":
        """The priors with their variances learned, as in `FieldPrior.updated`."""
        learned = []
        for i, (prior, place) in enumerate(self._placed):
            learned.append(prior.updated(fields[:, i], normals[i], draws[place]))
        return Priors(tuple(learned))

    def projected(self, fields: np.ndarray) -> np.ndarray:
        """(cells, parameters) values, with each unknown's cells at their mean."""
        index = self.index
        sums = np.bincount(index.ravel(), fields.ravel())
        counts = np.maximum(np.bincount(index.ravel()), 1)
        return (sums / counts)[index]

    def mapped(self, change: Callable[[int, FieldPrior], FieldPrior]) -> "Priors":
        """The priors, each changed by a function of its index and itself."""
        return Priors(tuple(change(i, prior) for i, prior in enumerate(self.each)))

    def with_modulus(self, prior: FieldPrior) -> "Priors":
        """The priors with another one on the first parameter."""
        return Priors((prior, *self.each[1:]))

    @property
    def _placed(self) -> list[tuple[FieldPrior, slice]]:
        return list(zip(self.each, self.places, strict=True))
