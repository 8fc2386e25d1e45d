"""The Gaussian posterior about a state, as products with its precision.

A vector of unknowns is real and flat: each experiment's spectrum, with real and imaginary parts in
turn, then the parameters, and then the unknowns of each lens.
"""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.backends.voxel.balance import VoxelBalance
from mevi_fenics.backends.voxel.coarse import Coarse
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
        coarse: The block of the trends and the lenses, if there is a lens.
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
        self.size = self._end = self._split + state.parameters.size
        self._lenses = {}
        for i, lens in state.lenses.items():
            self._lenses[i] = slice(self.size, self.size + lens.size)
            self.size += lens.size
        self.coarse = None
        if state.lenses:
            self.coarse = Coarse(self.balances, self.priors[0], len(self.priors))
        self._like = self._xp.put(np.zeros(1))

    def parts(self, vector: Any) -> tuple[Any, Any]:
        """Views of a vector's fields and parameters."""
        fields = self._xp.as_complex(vector[: self._split]).reshape(self.state.fields.shape)
        return fields, vector[self._split : self._end].reshape(self.state.parameters.shape)

    def optics(self, vector: Any, i: int) -> Any:
        """A view of a vector's unknowns of an experiment's lens. It is empty if there is none."""
        return vector[self._lenses.get(i, slice(0))]

    def on_host(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`parts` for a NumPy vector."""
        fields = vector[: self._split].view(np.complex64).reshape(self.state.fields.shape)
        return fields, vector[self._split : self._end].reshape(self.state.parameters.shape)

    def product(self, vector: Any) -> Any:
        """A vector's product with the posterior's precision, which is the Gauss–Newton Hessian."""
        fields, parameters = self.parts(vector)
        return self._gathered(
            self._forward(vector),
            [balance.field_product(fields[i]) for i, balance in enumerate(self.balances)],
            [prior.product(change) for prior, change in zip(self.priors, parameters, strict=True)],
            vector[self._end :],
        )

    def precondition(self, vector: Any) -> Any:
        """An approximate inverse of `product`, block by block."""
        out = self._xp.empty((self.size,), self._like)
        kinds: tuple[list[Any], ...] = self.balances, self.priors
        for blocks, given, found in zip(kinds, self.parts(vector), self.parts(out), strict=True):
            for i, block in enumerate(blocks):
                found[i] = block.precondition(given[i])
        if self.coarse:
            trend, out[self._end :] = self.coarse.solved(self.parts(vector)[1][0], vector[self._end :])
            self.parts(out)[1][0] += trend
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
        side = self._gathered(errors, fields, pulls)
        for i, balance in enumerate(self.balances):
            if balance.lens:
                side[self._lenses[i]] -= balance.lens.unknowns
        return Source(side, misfits, errors, pulls)

    def simulated(self, seed: tuple[int, ...]) -> Source:
        """A source from the model's own variances. Its solution is a draw, less the mean."""
        misfits, errors, fields, pulls, optics = self._kicks(seed)
        return Source(self._gathered(errors, fields, pulls, optics), misfits, errors, pulls)

    def noise_alone(self, seed: tuple[int, ...]) -> Source:
        """A simulated source with the data's noise, in which the law holds exactly."""
        misfits, errors, fields, pulls, optics = self._kicks(seed)
        errors = [0 * error for error in errors]
        pulls = [0 * pull for pull in pulls]
        return Source(self._gathered(errors, fields, pulls, optics), misfits, errors, pulls)

    def pushed(self, errors: list[Any]) -> Any:
        """The right-hand side of whitened errors of the balance alone."""
        return self._gathered(errors, [0] * len(errors), [0] * len(self.priors))

    def left(self, errors: list[Any], solution: Any) -> list[Any]:
        """What a solution leaves of each experiment's whitened errors."""
        return [error - taken for error, taken in zip(errors, self._forward(solution), strict=True)]

    def _forward(self, vector: Any) -> list[Any]:
        """By experiment, the change of the whitened residual."""
        (fields, parameters), changes = self.parts(vector), []
        for i, balance in enumerate(self.balances):
            changes.append(balance.forward(fields[i], parameters, self.optics(vector, i)))
        return changes

    def _kicks(self, seed: tuple[int, ...]) -> tuple[list, list, list, list, Any]:
        """The three parts of `VoxelBalance.kicks` by experiment, and the priors' and lenses'."""
        rng = np.random.default_rng(seed)
        by_experiment = [balance.kicks(rng) for balance in self.balances]
        misfits, errors, fields = zip(*by_experiment, strict=True)
        pulls = [prior.kick(rng) for prior in self.priors]
        optics = self._xp.put(rng.standard_normal(self.size - self._end))
        return list(misfits), list(errors), list(fields), pulls, optics

    def _gathered(self, errors: Any, fields: Any, parameters: Any, optics: Any = 0) -> Any:
        """One vector: the adjoint of the whitened `errors`, plus a term of each kind of unknown."""
        out = self._xp.empty((self.size,), self._like)
        out_fields, out_parameters = self.parts(out)
        out[self._end :] = optics
        for i, term in enumerate(parameters):
            out_parameters[i] = term
        for i, balance in enumerate(self.balances):
            field, changes, of_lens = balance.backward(errors[i])
            if balance.lens:
                out[self._lenses[i]] += of_lens
            out_fields[i] = field + fields[i]
            for j, change in enumerate(changes):
                out_parameters[j] += change
        return out
