"""Errors of the law that are coherent: a change of the stiffness tensor that no change of modulus can mimic.

A pattern is a symmetric matrix P with no trace and a norm of 1. At size s it adds the stress ``s √n P σ``, which is
about s times the stress σ. Its score is the evidence's gradient by s, and the score's variance by chance, which the
draws give, is the information about s.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from mevi_fenics.engines.volume.grid import Grid
from mevi_fenics.engines.volume.linearised import Linearised
from mevi_fenics.engines.volume.model import Model
from mevi_fenics.engines.volume.solver import MatrixFree, dot
from mevi_fenics.engines.volume.spectral import tensor_basis
from mevi_fenics.judge.patterns import symmetric_basis
from mevi_fenics.judge.policy import POLICY

LEAST_PATCH = 6.0
"""In spacings. It is three of the direct solver's quadratic cells."""
Trial = list[np.ndarray]
"""An error of each experiment's stress."""


class Coherence(NamedTuple):
    """The coherent error that most of the specimen shows.

    Attributes:
        size: Relative to the stress.
        dispersion: The factor by which such errors overstate other evidence.
        log_bayes_factor: Against there being none.
        uniform: The share of its square that is one change of the stiffness tensor everywhere.
        between_frequencies: That by which the frequencies disagree.
    """

    size: float
    dispersion: float
    log_bayes_factor: float
    uniform: float
    between_frequencies: float


def patterns(model: Model) -> np.ndarray:
    """(patterns, n, n) and orthonormal, in the model's basis. They act on the symmetric part of the stress."""
    symmetric = np.tensordot(tensor_basis("strain", model.pressure), model.basis, ((1, 2), (1, 2)))
    basis = symmetric_basis(len(symmetric))
    traceless = np.tensordot(np.linalg.svd(np.trace(basis, axis1=1, axis2=2)[None])[2][1:], basis, 1)
    return (np.sqrt(len(symmetric)) * symmetric.T @ traceless @ symmetric).astype(np.float32)


def tested_patterns(posterior: Linearised) -> np.ndarray:
    """The `patterns` that the data can tell from a modulus map.

    A static stress σ hardly turns from place to place. A solid that is stiffer along σ then strains as one with less
    contrast does, and only the prior would tell the two apart. So the pattern σ⊗σ is left out.
    """
    model, every = posterior.model, patterns(posterior.model)
    if model.driven:
        return every
    stresses = [(balance.stress / balance.stiffness)[:, model.grid.mask] for balance in posterior.balances]
    moment = sum((stress @ stress.conj().T).real for stress in stresses)
    others = np.linalg.svd(np.tensordot(every, moment, 2)[None])[2][1:]
    return np.tensordot(others, every, 1).astype(np.float32)


def patch_size(grid: Grid) -> float:
    """The diameter of the patch over which an error is ruled out, in spacings."""
    return max(POLICY.patch * grid.count ** (1 / 3), LEAST_PATCH)


def pattern_scores(posterior: Linearised, scores: list[np.ndarray]) -> np.ndarray:
    """(patterns, ...): their scores, summed over bins of voxels that are small beside a patch."""
    grid, n = posterior.model.grid, len(posterior.model.basis)
    pairs = list(zip(posterior.balances, scores, strict=True))
    moments = [
        _binned(grid, np.sum([(score[a].conj() * balance.stress[b]).real for balance, score in pairs], axis=0))
        for a, b in np.ndindex(n, n)
    ]
    return np.tensordot(tested_patterns(posterior).reshape(-1, n * n), np.array(moments), 1)


def detectable_error(posterior: Linearised, scores: list[np.ndarray], coherent: float) -> np.ndarray:
    """By voxel of the specimen, the size at which an average pattern in a patch around it would stand clear of chance.

    `scores` are the `pattern_scores` of the data, and then of each draw.
    """
    model, grid, count = posterior.model, posterior.model.grid, len(scores[0])
    steps = grid.steps / grid.spacing * _pitch(grid)
    reach = np.ceil(patch_size(grid) / 2 / np.linalg.norm(steps, axis=1)).astype(int)
    offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    ball = (np.linalg.norm(offsets @ steps, axis=-1) <= patch_size(grid) / 2).astype(np.float32)
    places = (slice(None), *(np.argwhere(grid.mask) // _pitch(grid)).T)
    sums = [fftconvolve(each, ball[None], "same", axes=(1, 2, 3)) for each in scores]
    information, spread, surplus = (each[places[1:]] for each in _moments(sums))
    chance = POLICY.clear * count / information
    # A pattern that is there already, though too faint for a region, is something to stand clear of as well.
    present = np.maximum(2 * count * (surplus - 5 * spread) / spread**2, 0)
    # A small-strain balance is itself off by about the strain. A wave's amplitude is often in arbitrary units.
    neglected = np.zeros(grid.count)
    for balance in posterior.balances:
        if model.law.balance.kinematics == "strain" and not balance.inertia:
            squares = grid.pool((balance.strain**2).sum(0), 1.5)[grid.mask] * balance.scan.unit**2
            neglected = np.maximum(neglected, squares)
    return np.sqrt(chance + 4 * np.maximum(present, coherent**2) + posterior.state.floor + neglected)


def coherence(posterior: Linearised, solver: MatrixFree, scores: list[np.ndarray], left: list[Any]) -> Coherence:
    """The largest of three estimates: the median over boxes, one change everywhere, and one with the frequency.

    `scores` are as for `detectable_error`, and `left` is what the fit leaves of the data's whitened errors.
    """
    grid, count = posterior.model.grid, len(scores[0])
    boxes = _boxes(grid, scores[0].shape[1:])
    sums = [np.array([np.bincount(boxes, pattern.ravel()) for pattern in each]) for each in scores]
    expected, spread, surplus = _moments(sums)
    squares = float(np.median(2 * count * (surplus - spread) / spread**2))
    gains = (surplus + expected) / (expected + spread)
    evidence = count * (gains - 1 - np.log(gains + 1e-300))[gains > 1].sum() / 2

    left = _outside_patches(posterior, left)
    trials = [_uniform_change(posterior, left, scores[1:]), *_change_with_frequency(posterior)]
    found = solver.team.map(lambda trial: _weighed(posterior, solver, trial, left), trials)
    sizes = [size**2 * (chi_square >= POLICY.clear) for size, chi_square in found]
    total = max(squares, sizes[0]) + sum(sizes[1:])
    return Coherence(
        size=float(np.sqrt(min(total, 1))),
        dispersion=float(max(np.median(gains), 1)) if total > (POLICY.widespread / 2) ** 2 else 1.0,
        log_bayes_factor=float(max(evidence, *(chi_square / 2 for _, chi_square in found))),
        uniform=float(sizes[0] / (total + 1e-30)),
        between_frequencies=float(sum(sizes[1:]) / (total + 1e-30)),
    )


def _outside_patches(posterior: Linearised, left: list[Any]) -> list[Any]:
    """Whitened errors, faded out where there is an excess, so that a lesion does not pass for a change everywhere."""
    spectral = posterior.model.spectral
    plain = posterior.model.xp.put(1 / (1 + posterior.state.excess / POLICY.suspect**2))
    return [spectral.fft(plain * spectral.ifft(error)) for error in left]


def _uniform_change(posterior: Linearised, left: list[Any], draws: list[np.ndarray]) -> Trial | None:
    """The one pattern that the specimen asks for, if the draws show that it may be large enough to matter.

    Under a uniform strain, any such change is in balance. It would act on the fitted noise alone, and seem to help.
    """
    variations = [balance.strain[:, posterior.model.grid.mask].var(1).sum() for balance in posterior.balances]
    if (variations < (posterior.state.noise**2).sum(1) + posterior.state.floor).all():
        return None
    scores = [posterior.model.xp.get(b.score(error)) for b, error in zip(posterior.balances, left, strict=True)]
    whole = pattern_scores(posterior, scores).sum((1, 2, 3), dtype=float)
    score = float(np.linalg.norm(whole))
    direction = whole / (score + 1e-30)
    information = np.mean([(direction @ draw.sum((1, 2, 3))) ** 2 for draw in draws])
    if score <= information * POLICY.widespread / 4:
        return None
    change = np.tensordot(direction, tested_patterns(posterior), 1).astype(np.float32)
    return [np.tensordot(change, balance.stress, 1) for balance in posterior.balances]


def _change_with_frequency(posterior: Linearised) -> list[Trial]:
    """A modulus that rises with the logarithm of the frequency, if there are several."""
    frequencies = np.array([scan.experiment.frequency for scan in posterior.model.scans])
    if not (frequencies.all() and np.ptp(frequencies)):
        return []
    logs = np.log(frequencies) - np.log(frequencies).mean()
    return [[float(x) * b.stress for x, b in zip(logs / logs.std(), posterior.balances, strict=True)]]


def _weighed(posterior: Linearised, solver: MatrixFree, trial: Trial | None, left: list[Any]) -> tuple[float, float]:
    """The size and the χ² of one error of the stress, when the field and the parameters may give way to it.

    What the prior gains is left out of the χ²: an error that only makes the modulus map smoother is no evidence.
    """
    if trial is None:
        return 0.0, 0.0
    errors = [b.of_stress(posterior.model.xp.put(s)) for b, s in zip(posterior.balances, trial, strict=True)]
    response = solver.column(posterior.pushed(errors))
    information = sum(map(dot, errors, posterior.left(errors, response)))
    if not information > 0:
        return 0.0, 0.0
    score = sum(map(dot, errors, left))
    size = score / information
    shifts = zip(posterior.priors, size * posterior.parts(response)[1], strict=True)
    smoother = sum(dot(shift, 2 * prior.gradient() - prior.product(shift)) for prior, shift in shifts)
    return size, size * score - max(smoother, 0)


def _moments(sums: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the sum of the squared scores: its mean by chance, its deviation by chance, and the data's surplus.

    Sizes of variance v give a surplus of v · deviation² / 2. The deviation comes from products of different draws,
    since a few draws' own squares would overstate it.
    """
    observed, *draws = sums
    mean = np.mean([(draw**2).sum(0, dtype=float) for draw in draws], axis=0) + 1e-100
    pairs = [(one, other) for i, one in enumerate(draws) for other in draws[:i]]
    variance = 2 * sum((one * other).sum(0, dtype=float) ** 2 for one, other in pairs) / len(pairs)
    return mean, np.sqrt(np.maximum(variance, 2 * mean**2 / len(observed))), (observed**2).sum(0, dtype=float) - mean


def _pitch(grid: Grid) -> int:
    return max(round(patch_size(grid) / 5), 1)


def _binned(grid: Grid, values: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(grid.shape):
        values = np.add.reduceat(values, np.arange(0, length, _pitch(grid)), axis)
    return values


def _boxes(grid: Grid, shape: tuple[int, ...]) -> np.ndarray:
    """Each bin's box, flat. A dozen boxes come from cutting the longest side, and hold equal parts of the specimen."""
    places = np.indices(shape).reshape(3, -1).T * np.linalg.norm(grid.steps, axis=1)
    inside, boxes = _binned(grid, grid.taper).ravel() > 0, np.zeros(len(places), dtype=int)
    for parts in (3, 2, 2):
        for box in range(boxes.max(), -1, -1):
            held = boxes == box
            along = places[:, np.ptp(places[held & inside], axis=0).argmax()]
            cuts = np.quantile(along[held & inside], np.arange(1, parts) / parts)
            boxes[held] = box * parts + np.searchsorted(cuts, along[held])
            boxes = np.unique(boxes, return_inverse=True)[1] if box == 0 else boxes
    return boxes
