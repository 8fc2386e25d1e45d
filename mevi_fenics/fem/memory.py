"""A law that is an update of its state, followed along a path of strains.

Its derivatives are forward differences. The derivative by a parameter follows the whole path with
the changed value, and so carries the change of the state along.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.model.law import Law, State

# Each step leaves a derivative about six digits, for strains from 0.001 to 1.
STRAIN_STEP = 1e-8
PARAMETER_STEP = 1e-6

type Strains = Sequence[np.ndarray]
type StressAndState = tuple[np.ndarray, State]
type StressAndDerivative = tuple[np.ndarray, np.ndarray]
type Values = dict[str, np.ndarray]
"""By name, each parameter's value at every point."""


@dataclass(frozen=True, eq=False)
class Memory:
    """A law with an `update`, on cells.

    Each strain and stress is an array of (cells, points, fluxes), and a path is a sequence of them.
    `unbounded` always holds the (cells, parameters) unbounded values.

    Attributes:
        law: The law.
        basis: See `operators.flux_basis`.
    """

    law: Law
    basis: np.ndarray

    def follow(self, path: Strains, unbounded: np.ndarray) -> Iterator[StressAndState]:
        """The stress at each strain, and the state after it."""
        values = self._values(unbounded, path[0].shape[1])
        state = rest_state(self.law, path[0].shape[0] * path[0].shape[1])
        for strain in path:
            stress, state = self._step(strain, state, values)
            yield stress, state

    def tangents(self, path: Strains, unbounded: np.ndarray) -> Iterator[StressAndDerivative]:
        """The stress at each strain, and along a last axis its derivative by that strain alone."""
        values = self._values(unbounded, path[0].shape[1])
        before = rest_state(self.law, path[0].shape[0] * path[0].shape[1])
        steps = STRAIN_STEP * np.eye(len(self.basis))
        for strain, (stress, after) in zip(path, self.follow(path, unbounded), strict=True):
            changed = [self._step(strain + step, before, values)[0] for step in steps]
            yield stress, (np.stack(changed, axis=-1) - stress[..., None]) / STRAIN_STEP
            before = after

    def sensitivities(self, path: Strains, unbounded: np.ndarray) -> list[StressAndDerivative]:
        """The stress at each strain, and along a last axis its derivative by `unbounded`."""
        count = unbounded.shape[1]
        steps = PARAMETER_STEP * np.eye(count + 1, count, -1)  # the first row changes nothing
        tables = np.stack([self._stresses(path, unbounded + step) for step in steps], axis=-1)
        derivatives = (tables[..., 1:] - tables[..., :1]) / PARAMETER_STEP
        return list(zip(tables[..., 0], derivatives, strict=True))

    def frozen(self, state: State, unbounded: np.ndarray, points: int) -> Law:
        """The law of one step from a state, at so many points a cell. Only its modulus is free."""
        known = self._values(unbounded, points)
        update = self.law.update
        assert update is not None

        def step(kinematic: np.ndarray, empty: State, **modulus: np.ndarray) -> StressAndState:
            stress, _ = update(kinematic, dict(state), **known | modulus)
            return stress, empty

        return replace(self.law, update=step, state={}, parameters=self.law.parameters[:1])

    def kinematic(self, strain: np.ndarray) -> np.ndarray:
        """The law's own variable at each point, as `Law.update` takes it."""
        entries = strain.reshape(-1, len(self.basis)) @ self._flat
        tensors = entries.reshape(-1, *self.basis.shape[1:])
        if self.law.balance.kinematics == "gradient":
            return tensors[:, 0]
        finite = self.law.balance.kinematics == "deformation_gradient"
        return tensors + np.eye(self.basis.shape[2]) * finite

    @property
    def _flat(self) -> np.ndarray:
        return self.basis.reshape(len(self.basis), -1)

    def _stresses(self, path: Strains, unbounded: np.ndarray) -> list[np.ndarray]:
        return [stress for stress, _ in self.follow(path, unbounded)]

    def _values(self, unbounded: np.ndarray, points: int) -> Values:
        values = {}
        for parameter, column in zip(self.law.parameters, unbounded.T, strict=True):
            values[parameter.name] = np.repeat(parameter.bounded(column, np.exp), points)
        return values

    def _step(self, strain: np.ndarray, state: State, values: Values) -> StressAndState:
        """The stress and the state after one update, checked to have the right shapes."""
        assert self.law.update is not None
        kinematic = self.kinematic(strain)
        if not len(kinematic):  # a rank may have no cells
            return strain, state
        try:
            stress, after = self.law.update(kinematic, dict(state), **values)
        except (TypeError, ValueError, AttributeError, NameError, LookupError) as error:
            failure = f"The law {self.law.name!r} could not be updated with {list(values)}"
            raise InputError(f"{failure}: {error}") from error
        shapes = _shapes(state)
        given = _shapes(after) if isinstance(after, dict) else None
        if np.shape(stress) != kinematic.shape or given != shapes:
            raise InputError(
                f"The law {self.law.name!r} must give a stress of shape {kinematic.shape} and a "
                f"state like {shapes}, not {np.shape(stress)} and {given}."
            )
        return (stress.reshape(len(stress), -1) @ self._flat.T).reshape(strain.shape), after


def rest_state(law: Law, points: int) -> State:
    """A law's state before any load: zeros, with a row for each point."""
    return {name: np.zeros((points, *shape)) for name, shape in law.state.items()}


def _shapes(state: State) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(value) for name, value in state.items()}
