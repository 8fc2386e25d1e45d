"""The sparse pattern and the factors, which the posteriors of one fit take turns to use."""

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.sizing import MOST_JOINT
from mevi_fenics.laplace.blocks import Block
from mevi_fenics.laplace.state import State
from mevi_fenics.linalg.condensed import Condensed
from mevi_fenics.linalg.direct import Direct, Unknowns
from mevi_fenics.linalg.protocol import Factoriser
from mevi_fenics.terms.law import Linearised

WIDE = 800
"""The unknowns on a separator, from which the solver's kernels for large fronts pay."""


class Workspace:
    """A cache of the pattern and the factors.

    Analysing a pattern costs several factorisations, and the factors are most of the memory.

    Attributes:
        holds: Marks the matrix that the solver has factorised.
    """

    def __init__(self) -> None:
        self.holds: object = None
        self._blocks: list[Block] = []
        self._solver: Factoriser | None = None

    def blocks(self, model: Discretisation, state: State) -> list[Block]:
        """Each experiment's block of the system, with room for the state's noise."""
        correlated = [noise.correlated for noise in state.noises]
        if [block.correlated for block in self._blocks] != correlated:
            self.close()
            self._blocks, start = [], state.priors.size
            for i in range(len(model.loadings)):
                self._blocks.append(Block(model, state, i, start))
                start = self._blocks[-1].w.stop
        return self._blocks

    def factorised(
        self,
        mark: object,
        model: Discretisation,
        state: State,
        laws: list[Linearised],
        damping: float,
        loaded: bool,
    ) -> Factoriser:
        """The solver of the matrix that `mark` stands for, factorised unless it is held already."""
        blocks, comm = self.blocks(model, state), model.cells.comm
        if self._solver is None:
            self._solver = _analysed(model, state, blocks)
        if self.holds is not mark:
            pieces = [state.priors.values(damping)]
            for block, law in zip(blocks, laws, strict=True):
                pieces += block.values(law, state, loaded=loaded)
            values = np.concatenate(pieces, axis=None)
            if comm.allreduce(not np.isfinite(values.sum())):
                raise FloatingPointError("The law gave a stress that is not a number.")
            self._solver.factor(values)
            self.holds = mark
        return self._solver

    def close(self) -> None:
        """Free the factors."""
        if self._solver is not None:
            self._solver.close()
        self._solver = self.holds = None


def _analysed(model: Discretisation, state: State, blocks: list[Block]) -> Factoriser:
    rows, columns = _pattern(state, blocks)
    unknowns = Unknowns.joined([state.priors.unknowns, *(block.unknowns for block in blocks)])
    separator = len(unknowns.owners) / len(model.operators.owners) ** (1 / model.cells.gdim)
    if len(blocks) <= MOST_JOINT:
        return Direct(model.cells.comm, unknowns, rows, columns, wide=separator > WIDE)
    places = [slice(block.u.start, block.w.stop) for block in blocks]
    # The shortest waves tell most, and so does the last frame of a series.
    order = 1 if model.problem.series else -1
    typical = max(range(len(blocks)), key=lambda i: (model.loadings[i].inertia, order * i))
    wide = separator > WIDE * len(blocks)
    return Condensed(model.cells.comm, unknowns, rows, columns, places, typical=typical, wide=wide)


def _pattern(state: State, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of this rank's entries: the priors', and then each block's."""
    pieces = [state.priors.pattern()]
    for block in blocks:
        pieces += block.pattern()
    rows, columns = [], []
    for piece in pieces:
        its_rows, its_columns = np.broadcast_arrays(*piece)
        rows.append(its_rows)
        columns.append(its_columns)
    return (
        np.concatenate(rows, axis=None, dtype=np.int32),
        np.concatenate(columns, axis=None, dtype=np.int32),
    )
