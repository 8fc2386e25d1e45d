"""Inclusions that are proposed to the prior, since its learning cannot find them in noisy data.

An edge is learned jump by jump. Under noise no single jump is worth its price, so the trend blurs
the inclusion, and rings around it. A whole outline has one unknown, and shows far more clearly. So
discs, bands and the map's own contours are each tested for one change of the modulus, under a prior
with only the longest trend. The clearest get an edge, if the evidence prefers that to the blur.

A narrow stiff band fits nearly as well as a wide and less stiff one. So the outlines that rival the
chosen one are kept as a variance of each cell, which the intervals get.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mevi_fenics.backends.mesh.view import feigned_by_floor, finest_patch
from mevi_fenics.inference.intervals import TEMPERATURE
from mevi_fenics.inference.loop import MARKED, NEGLIGIBLE
from mevi_fenics.inference.variances import PROBES
from mevi_fenics.judge import patches
from mevi_fenics.judge.patches import Families, Patches
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.reading import critical
from mevi_fenics.laplace.draws import DRAWS
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.posterior import Laplace, Solution, squared_scores

BANDS = 12
"""The directions in which a band may run."""
LEAST_CONTRAST = 0.15
"""Of the log modulus. A slighter inclusion is left to the trend, whose intervals cover it."""


def with_inclusions(
    fitted: Fitted,
    rng: np.random.Generator,
    steps: int,
    progress: Callable[[float], None],
) -> Fitted:
    """The better of this fit and one with the inclusions that it has blurred or missed."""
    state = fitted.posterior.state
    prior = state.priors.each[0]
    if not len(prior.jumps):
        return fitted
    unblurred = prior.with_longest_trend()
    # The blocks that the map has already are taken as known, or they would be proposed again.
    blocks = state.parameters[:, 0] - (prior.trend.fields[:, 0] if prior.trend.size else 0)
    plain_priors = state.priors.with_modulus(replace(unblurred, offset=blocks))
    plain = fitted.posterior.at(replace(state, priors=plain_priors))
    outlines, doubt = _clearest(plain, rng)
    if not outlines:
        return fitted
    edged_priors = state.priors.with_modulus(unblurred.with_edges(outlines, doubt))
    edged = plain.at(replace(state, priors=edged_priors))
    # The two are compared under the same noise, since learning that moves the evidence far more.
    if fitted.log_evidence > log_evidence(edged):
        return fitted
    second = fitted.followed_by(iterate(edged, rng, steps, progress, warm=True))
    # A fit that has pruned the new edges again has no outline to doubt.
    change = second.posterior.state.parameters[:, 0] - state.parameters[:, 0]
    return second if second.converged and np.ptp(change) >= LEAST_CONTRAST else fitted


def _clearest(posterior: Laplace, rng: np.random.Generator) -> tuple[list[np.ndarray], np.ndarray]:
    """Find the patches whose change of modulus stands clear of chance, by forward selection.

    Returns:
        Their masks; and by cell, the variance of the log modulus that other outlines would give.
    """
    cells = posterior.model.cells
    solution = posterior.step_and_draws(posterior.probes(rng, DRAWS))
    scores, feigned = _scores(posterior, solution), _feigned(posterior, solution)
    candidates = Families(_candidates(posterior))
    family = candidates.numbers
    sums = candidates.sums(scores)
    shares = candidates.sums(cells.volumes) / cells.volumes.sum()
    precisions = np.mean(sums[:, 1:] ** 2, axis=1) + POLICY.spread**-2
    # The smaller patches show how much more than the model says this specimen's scores scatter.
    small = shares <= np.median(shares)
    usual = np.median(sums[small] ** 2 / precisions[small, None], axis=0)
    dispersion = max(usual[0] / (usual[1:].mean() + 1e-300), 1)
    limits = critical(np.ones(1), shares)

    # Where the law fails, an inclusion would only mimic that. A patch over nearly all has no edge
    # to propose.
    failing = 1.0 * (posterior.state.excess > MARKED**2)
    lawful = candidates.sums(failing) < candidates.sums(np.ones(cells.count)) / 2
    lawful &= shares < POLICY.most

    observed = scores[:, 0]
    found = []
    doubt = np.zeros(cells.count)
    for _ in range(POLICY.few):
        merits = _merits(candidates.sums(observed), precisions, dispersion, limits) * lawful
        if merits.max() <= 0:
            break
        # The draws give a precision only to a fifth, so the best of each family are measured
        # exactly.
        ranked = np.argsort(-merits)
        ranked = ranked[merits[ranked] > 0]
        best_two = [ranked[family[ranked] == n][:2] for n in np.unique(family[ranked])]
        finalists = np.concatenate(best_two)
        masks = np.column_stack([candidates.mask(n) for n in finalists])
        effects = _effects(posterior, masks)
        exact = (effects * masks).sum(0).clip(0) + POLICY.spread**-2
        # A band along the load is in balance, and all that seems to show it is the strain's error.
        trust = exact / (exact + (feigned @ masks) ** 2)
        merits = _merits(observed @ masks * np.sqrt(trust), exact, dispersion, limits[finalists])
        winner = int(merits.argmax())
        if merits[winner] <= 0:
            break
        best, mask = finalists[winner], masks[:, winner]
        found.append(mask)

        contrasts = candidates.sums(observed) / precisions
        squares = contrasts**2 * precisions / dispersion
        rivals = (candidates.sums(1.0 * mask) > 0) & (shares < POLICY.most)
        weights = rivals * np.exp(np.minimum(squares - squares[best], 0) / 2 / TEMPERATURE)
        mean = candidates.spread(weights * contrasts) / weights.sum()
        square = candidates.spread(weights * contrasts**2) / weights.sum()
        doubt += square - 2 * mean * mask * contrasts[best] + mask * contrasts[best] ** 2
        observed = observed - effects[:, winner] * observed[mask].sum() / exact[winner]
    return found, doubt.clip(0)


def _merits(
    sums: np.ndarray,
    precisions: np.ndarray,
    dispersion: float,
    limits: np.ndarray,
) -> np.ndarray:
    """By patch, its χ² less what the search would find by chance; 0 if its contrast is slight."""
    is_marked = abs(sums / precisions) >= LEAST_CONTRAST
    return is_marked * (sums**2 / precisions / dispersion - limits)


def _effects(posterior: Laplace, masks: np.ndarray) -> np.ndarray:
    """The (cells, patches) scores of data whose log modulus is higher by 1 in each mask."""
    local = masks[posterior.model.cells.mine, None]
    forces = []
    for i, law in enumerate(posterior.laws):
        forces.append(posterior.forces(i, local * law.sensitivity[..., :1]))
    return _scores(posterior, posterior.response(forces))


def _scores(posterior: Laplace, solution: Solution) -> np.ndarray:
    """(cells, columns), the gradient of the log evidence by each cell's log modulus."""
    total = np.zeros((len(posterior.model.cells.mine), solution.unknowns.shape[1]))
    for i, law in enumerate(posterior.laws):
        relative = law.sensitivity[..., 0] / law.scale[:, None]
        total -= np.einsum("ce,ces->cs", relative, posterior.scores(i, solution))
    return posterior.model.cells.gather(total)


def _feigned(posterior: Laplace, solution: Solution) -> np.ndarray:
    """By cell, the information that the floor feigns, as in `judge.patterns`."""
    squares = squared_scores(posterior.all_scores(solution.columns(slice(1, 1 + PROBES))))
    return feigned_by_floor(posterior, posterior.model.cells.gather(squares))


def _candidates(posterior: Laplace) -> list[Patches]:
    """Discs at twice as many sizes as the judge has, straight bands, and the map's contours."""
    cells = posterior.model.cells
    finest = finest_patch(cells)
    sizes = patches.diameters(cells, finest)
    families = [patches.discs(cells, size) for size in np.r_[sizes, 2 ** (1 / 4) * sizes]]
    if cells.gdim == 2:
        for angle in np.arange(BANDS) * np.pi / BANDS:
            heights = cells.centres @ [np.cos(angle), np.sin(angle)]
            families.append(_bands(heights, finest / 4, sizes.max()))
    log_modulus = posterior.state.parameters[:, 0]
    contours = []
    for first in NEGLIGIBLE * 2 ** (np.arange(4) / 4):
        for contrast in (first, first * 2**4):
            contours += patches.inclusions(cells, log_modulus, contrast, finest)
    return [*families, Patches.of(contours)] if contours else families


def _bands(heights: np.ndarray, pitch: float, widest: float) -> Patches:
    """The bands between each two of the levels of these heights that lie `pitch` apart."""
    layers = np.unique(np.floor((heights - heights.mean()) / pitch), return_inverse=True)[1]
    numbers = np.arange(layers.max() + 1)
    widths = numbers - numbers[:, None]
    first, last = np.nonzero((widths > 1) & (widths < widest / pitch))
    members = (first[:, None] <= numbers) & (numbers <= last[:, None])
    cells_by_layer = sp.csr_array(layers == numbers[:, None], dtype=np.float32)
    return Patches(sp.csr_array(members, dtype=np.float32), cells_by_layer)
