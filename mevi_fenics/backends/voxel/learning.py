"""The variances, by MacKay's fixed point.

Each grows when its score in the data exceeds its score in a simulation. The simulation goes through
the same solver as the data. One is enough, since a volume has so many voxels.
"""

from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.backends.voxel.coarse import Simulated
from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.optics import distorted_share, grading_of
from mevi_fenics.backends.voxel.posterior import Source, VoxelPosterior
from mevi_fenics.backends.voxel.priors import ROUGHEST, FieldPrior
from mevi_fenics.backends.voxel.start import LEAST_NOISE
from mevi_fenics.inference.loop import NEGLIGIBLE, Stage
from mevi_fenics.inference.variances import updated
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.terms import smooth
from mevi_fenics.terms.field_prior import FIRST_TREND
from mevi_fenics.terms.lens import Lens

LEAST_FLOOR, MOST_FLOOR = 0.01**2, 1.0
LEAST_FLAT, MOST_FLAT = 0.003**2, 2 * ROUGHEST
"""The limits of `State.flat`. The smooth part may take as much as the jumps."""
FASTEST = 4.0
"""The largest factor by which a variance changes in a step, since each update assumes that the
others stand still."""
PATCH = 1.5
"""The deviation, in voxels, of the neighbourhood that shares an excess, or a prior's pull."""
CAUTION = 2.0
"""The factor by which a neighbourhood's score must pass chance for it to keep an excess."""
OUTLIER = 4.0
"""A point this many deviations from the fit is given the extra variance that keeps it there."""


class Remainder(NamedTuple):
    """What a solution leaves of a `Source`, in NumPy.

    Attributes:
        solution: The vector.
        misfits: By experiment, whitened.
        scores: By experiment, the evidence's gradient by an error of the stress.
        pulls: By parameter, the force that its prior still exerts, which the data's balances.
    """

    solution: np.ndarray
    misfits: list[np.ndarray]
    scores: list[np.ndarray]
    pulls: list[np.ndarray]


def remainder(posterior: VoxelPosterior, source: Source, solution: Any) -> Remainder:
    """What a solution on the device leaves of its source."""
    model, vector = posterior.model, posterior.model.xp.get(solution)
    fields = posterior.on_host(vector)[0]
    misfits = [
        (misfit - np.sqrt(balance.precision) * model.host.ifft(field)) * (balance.precision > 0)
        for misfit, balance, field in zip(source.misfits, posterior.balances, fields, strict=True)
    ]
    errors = posterior.left(source.errors, solution)
    scores = []
    for balance, error in zip(posterior.balances, errors, strict=True):
        scores.append(model.xp.get(balance.score(error)))
    changes = zip(source.pulls, posterior.priors, posterior.parts(solution)[1], strict=True)
    pulls = [model.xp.get(pull - prior.product(change)) for pull, prior, change in changes]
    return Remainder(vector, misfits, scores, pulls)


def error_score(posterior: VoxelPosterior, left: Remainder) -> np.ndarray:
    """By voxel, the squared gradient of the evidence by the law's relative error."""
    squares = []
    for balance, score in zip(posterior.balances, left.scores, strict=True):
        squares.append(balance.size * balance.stiffness**2 * (abs(score) ** 2).sum(0))
    return np.sum(squares, axis=0)


def least_error(posterior: VoxelPosterior) -> np.ndarray:
    """By voxel, the relative error's variance with no excess, in the experiment with the least."""
    return posterior.state.floor + np.min([b.grain / b.size for b in posterior.balances], axis=0)


def noise_levels(
    posterior: VoxelPosterior,
    observed: Remainder,
    simulated: Remainder,
) -> tuple[np.ndarray, np.ndarray]:
    """The next `State.noise` and `State.trust`.

    The level is matched on smoothed misfits, since correlated noise is strong just where it mimics
    stiffness.
    """
    state, parts = posterior.state, posterior.model.parts
    noise, trust = state.noise.copy(), state.trust.copy()
    for i, balance in enumerate(posterior.balances):
        if balance.scan.experiment.noise is None:
            seen = _smoothed_squares(observed.misfits[i])
            chance = _smoothed_squares(simulated.misfits[i])
            noise[i] = np.maximum(noise[i] * np.sqrt(_limited(seen / chance)), LEAST_NOISE)
        rescaling = np.mean((state.noise[i] / noise[i]) ** 2)
        squares = (abs(observed.misfits[i]) ** 2).sum(0) / state.trust[i] * rescaling
        limit = OUTLIER**2 + 2 * 3 * parts
        trust[i] = limit / np.maximum(squares, limit)
    return noise, trust


def law_error(
    posterior: VoxelPosterior, observed: Remainder, simulated: Remainder, pace: float
) -> tuple[float, np.ndarray]:
    """The next floor and excess. The excess takes the share `pace` of its step, in logarithms.

    The excess has no upper limit. Fluid misses many times its own stress, and would otherwise raise
    the floor.
    """
    state, grid = posterior.state, posterior.model.grid
    least = least_error(posterior)
    total = least + state.excess
    seen = error_score(posterior, observed) * total
    chance = error_score(posterior, simulated) * total
    # A little of the usual score is added to both, so that the untested rim gets no excess.
    usual = 0.1 * chance[grid.mask].mean()
    surprise = (blur(seen, PATCH) + usual) / (blur(chance, 1.5 * PATCH) + usual)
    excess = np.maximum(total * _limited(surprise / CAUTION) - least, 0)
    plain = grid.mask * (least / (least + excess)) ** 2
    ratio = _limited(((plain * seen).sum() / (plain * chance).sum()) ** 2)
    grain = float(np.median(least[grid.mask])) - state.floor
    lowest = max(LEAST_FLOOR, state.floor / FASTEST)
    floor = float(np.clip((state.floor + grain) * ratio - grain, lowest, MOST_FLOOR))
    moved = total * ((least + blur(excess, 0.7)) / total) ** pace
    return floor, np.maximum(moved - least, 0).astype(np.float32)


def flat_jumps(posterior: VoxelPosterior, observed: Remainder, simulated: Remainder) -> np.ndarray:
    """The next `State.flat`.

    A jump's score is the flux whose divergence is the prior's pull. Smoothing the pull weighs it
    much as that flux does.
    """
    flat, tested = posterior.state.flat.copy(), posterior.model.grid.taper > 0.5
    for i, prior in enumerate(posterior.priors):
        if isinstance(prior, FieldPrior):
            seen = np.median(blur(observed.pulls[i], PATCH)[tested] ** 2)
            chance = np.median(blur(simulated.pulls[i], PATCH)[tested] ** 2)
            flat[i] *= _limited(seen / (chance + 1e-30))
    return np.clip(flat, LEAST_FLAT, MOST_FLAT)


def trend(posterior: VoxelPosterior, observed: Remainder, simulated: Simulated) -> float:
    """The next `State.trend`.

    It competes with a lens that a grading would explain. Beside any other, it would only mimic what
    that lens leaves in balance.
    """
    assert posterior.coarse is not None
    seen = posterior.coarse.on_trends(posterior.model.xp.put(observed.pulls[0]))
    is_distorted = distorted_share(posterior) >= NEGLIGIBLE
    if not len(seen) or (is_distorted and grading_of(posterior).explained < POLICY.most):
        return FIRST_TREND
    scores = np.mean(np.column_stack([seen, simulated.pulls]) ** 2, axis=0)
    return float(np.clip(updated(posterior.state.trend, scores, smooth.CAUTION), FIRST_TREND, 1))


def lenses(posterior: VoxelPosterior, step: np.ndarray, simulated: Simulated, stage: Stage) -> dict[int, Lens]:
    """The next `State.lenses`, after this step of all unknowns."""
    found, start = {}, 0
    for i, balance in enumerate(posterior.balances):
        if balance.lens:
            own = slice(start, start + balance.lens.size)
            normal, draws = simulated.normal[own], simulated.draws[own]
            lens = balance.lens.learned(posterior.optics(step, i), normal, draws)
            found[i], start = lens.without_impostors() if stage.correlation else lens, own.stop
    return found


def _smoothed_squares(misfits: np.ndarray) -> np.ndarray:
    """By component, the sum of the squares of the smoothed misfit."""
    return np.array([(abs(blur(misfit, 0.8)) ** 2).sum() for misfit in misfits])


def _limited(factor: Any) -> Any:
    return np.clip(factor, 1 / FASTEST, FASTEST)
