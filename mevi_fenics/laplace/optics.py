"""What a lens means for a fit on a mesh: its size, its rival, and the bias of its unseen part."""

from collections.abc import Iterator

import numpy as np

from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.terms.grading import Grading, grading_behind
from mevi_fenics.terms.lens import Lens


def distorted_share(posterior: Laplace) -> float:
    """The optics' false strain, over the usual strain."""
    shares = [0.0]
    for i, lens in _lenses(posterior):
        squares = posterior.model.cells.gather((posterior.laws[i].strain ** 2).mean(1))
        shares.append(lens.false_strain / np.sqrt(np.median(squares)))
    return float(max(shares))


def grading_of(posterior: Laplace) -> Grading:
    """The grading that the lenses may have taken from a map. A uniform modulus has none."""
    state, cells, ops = posterior.state, posterior.model.cells, posterior.model.operators
    lenses, gradients = [], []
    for i, lens in _lenses(posterior) if state.priors.each[0].by_cell else []:
        strain = cells.gather(ops.cell_mean(posterior.laws[i].strain.reshape(ops.shape)))
        lenses.append(lens)
        gradients.append(np.tensordot(strain[:, 0], ops.basis, 1))
    lawful = state.floor / (state.floor + state.excess)
    return grading_behind(lenses, gradients, cells.centres, cells.volumes * lawful)


def hidden_moves(posterior: Laplace) -> np.ndarray:
    """(cells, parameters, causes), the bias from each entry of `Lens.unseen_gradient`.

    A law with a memory sees each frame's step from the last, in which a lasting false strain
    cancels. So there it is in the first frame alone.
    """
    model, lenses, changes = posterior.model, dict(_lenses(posterior)), []
    for i, loading in enumerate(model.loadings):
        points, columns = loading.data.points, loading.data.columns
        uniform = np.kron(np.eye(len(columns)), points - points.mean(0))
        is_optical = i in lenses and not (i and model.remembers)
        changes.append(uniform * (lenses[i].unseen_gradient[columns].ravel() if is_optical else 0))
    width = max(change.shape[1] for change in changes)
    changes = [np.pad(change, [(0, 0), (0, width - change.shape[1])]) for change in changes]
    return posterior.response_to_data(changes).parameters


def _lenses(posterior: Laplace) -> Iterator[tuple[int, Lens]]:
    """Each experiment that was seen through a lens, by its index."""
    for i, nuisance in enumerate(posterior.state.nuisances):
        if isinstance(nuisance, Lens):
            yield i, nuisance
