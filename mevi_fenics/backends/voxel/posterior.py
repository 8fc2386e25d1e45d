"""The Gaussian posterior about a state, as products with its precision.

A vector of unknowns is real and flat: each experiment's spectrum, with real and imaginary parts in
turn, and then the parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.backends.voxel.balance import VoxelBalance
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.priors import prior_of
from mevi_fenics.backends.voxel.state import State


class Source(NamedTuple):
    """A right-hand side, and the whitened terms that it came from: the data's, or simulated ones.

    Attributes:
        side: The vector.
        misfits: By experiment, the data less the field, over the noise. In NumPy.
        errors: By experiment, minus the whitened residual of the balance.
        pulls: By parameter, its prior's part of the vector.
    """

    side: Any
    misfits: list[np.ndarray]
    errors: list[Any]
    pulls: list[Any]


class VoxelPosterior:
    """The posterior on voxels, linearised at a state. It never changes, so threads may share it.

    Attributes:
        model: The problem.
        state: Where it is linearised.
        balances: One for each experiment.
        priors: One for each parameter.
        size: The number of unknowns.
    """

    def __init__(self, model: Model, state: State, *, loosened: bool = False) -> None:
        """If `loosened`, the priors allow for a trend that the data do not see."""
        self.model, self.state, self._xp = model, state, model.xp
        self.balances = [VoxelBalance(model, state, i) for i in range(len(model.scans))]
        information = sum(balance.information for balance in self.balances)
        self.priors = []
        for number, own in enumerate(np.asarray(information)):
            self.priors.append(prior_of(model, state, number, own, loosened))
        self._split = 2 * state.fields.size
        self.size = self._split + state.parameters.size
        self._like = self._xp.put(np.zeros(1))

    def parts(self, vector: Any) -> tuple[Any, Any]:
        """Views of a vector's fields and parameters."""
        fields = self._xp.as_complex(vector[: self._split]).reshape(self.state.fields.shape)
        return fields, vector[self._split :].reshape(self.state.parameters.shape)

    def on_host(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`parts` for a NumPy vector."""
        fields = vector[: self._split].view(np.complex64).reshape(self.state.fields.shape)
        return fields, vector[self._split :].reshape(self.state.parameters.shape)

    def product(self, vector: Any) -> Any:
        """A vector's product with the posterior's precision, which is the Gauss–Newton Hessian."""
        fields, parameters = self.parts(vector)
        pairs = list(zip(self.balances, fields, strict=True))
        return self._gathered(
            [balance.forward(field, parameters) for balance, field in pairs],
            [balance.field_product(field) for balance, field in pairs],
            [prior.product(change) for prior, change in zip(self.priors, parameters, strict=True)],
        )

    def precondition(self, vector: Any) -> Any:
        """An approximate inverse of `product`, block by block."""
        out = self._xp.empty((self.size,), self._like)
        kinds: tuple[list[Any], ...] = self.balances, self.priors
        for blocks, given, found in zip(kinds, self.parts(vector), self.parts(out), strict=True):
            for i, block in enumerate(blocks):
                found[i] = block.precondition(given[i])
        return out

    def observed(self) -> Source:
        """The data's source. Its solution is the Gauss–Newton step."""
        errors, fields, misfits = [], [], []
        for balance, field in zip(self.balances, self.state.fields, strict=True):
            errors.append(-balance.residual)
            fields.append(-balance.field_gradient())
            values, ifft = balance.scan.values, self.model.host.ifft
            misfits.append(np.sqrt(balance.precision) * (values - ifft(field)))
        pulls = [-prior.gradient() for prior in self.priors]
        return Source(self._gathered(errors, fields, pulls), misfits, errors, pulls)

    def simulated(self, seed: tuple[int, ...]) -> Source:
        """A source from the model's own variances. Its solution is a draw, less the mean."""
        misfits, errors, fields, pulls = self._kicks(seed)
        return Source(self._gathered(errors, fields, pulls), misfits, errors, pulls)

    def noise_alone(self, seed: tuple[int, ...]) -> Source:
        """A simulated source with the data's noise, in which the law holds exactly."""
        misfits, errors, fields, pulls = self._kicks(seed)
        errors = [0 * error for error in errors]
        pulls = [0 * pull for pull in pulls]
        return Source(self._gathered(errors, fields, pulls), misfits, errors, pulls)

    def pushed(self, errors: list[Any]) -> Any:
        """The right-hand side of whitened errors of the balance alone."""
        return self._gathered(errors, [0] * len(errors), [0] * len(self.priors))

    def left(self, errors: list[Any], solution: Any) -> list[Any]:
        """What a solution leaves of each experiment's whitened errors."""
        fields, parameters = self.parts(solution)
        terms = zip(errors, self.balances, fields, strict=True)
        return [error - balance.forward(field, parameters) for error, balance, field in terms]

    def _kicks(self, seed: tuple[int, ...]) -> tuple[list, list, list, list]:
        """The three parts of `VoxelBalance.kicks` by experiment, and then each prior's kick."""
        rng = np.random.default_rng(seed)
        by_experiment = [balance.kicks(rng) for balance in self.balances]
        misfits, errors, fields = zip(*by_experiment, strict=True)
        pulls = [prior.kick(rng) for prior in self.priors]
        return list(misfits), list(errors), list(fields), pulls

    def _gathered(self, errors: Any, fields: Any, parameters: Any) -> Any:
        """One vector: the adjoint of the whitened `errors`, plus terms of fields and parameters."""
        out = self._xp.empty((self.size,), self._like)
        out_fields, out_parameters = self.parts(out)
        for i, term in enumerate(parameters):
            out_parameters[i] = term
        for i, balance in enumerate(self.balances):
            field, changes = balance.backward(errors[i])
            out_fields[i] = field + fields[i]
            for j, change in enumerate(changes):
                out_parameters[j] += change
        return out
