"""The log Bayes factor of each region's excess against "the law holds here", from the present factorisation.

Let T be the operator by which the posterior shrinks the region's errors, in units of their prior deviation, and v
their posterior mean in those units. Then ``2 log BF = vᵀ (I − T)⁻¹ v + log det (I − T)``. A few Lanczos steps give
both terms for all regions at once, the second from random probes. They understate a very large factor.
"""

import numpy as np

from mevi_fenics.laplace.posterior import Laplace, Solution


def log_bayes_factors(
    posterior: Laplace, regions: np.ndarray, rng: np.random.Generator, steps: int = 8, probes: int = 2
) -> np.ndarray:
    """One for each row of `regions`, which is each cell's share of its excess that is tested: a mask, or less."""
    cells, experiments = posterior.model.cells, posterior.experiments
    inside = np.repeat(np.sqrt(regions.T[cells.mine].astype(float)), probes + 1, axis=1)
    chosen, anywhere = np.flatnonzero(inside.any(1)), regions.any(0)
    root = np.sqrt(posterior.state.excess[cells.mine][chosen])
    laws = [law.on(chosen) for law in posterior.laws]
    width, entries = inside.shape[1], posterior.laws[0].strain.shape[1]
    gradients = [posterior.gradient(i, chosen) for i in experiments]

    def scaled(i: int, vectors: np.ndarray) -> np.ndarray:
        factor = root * laws[i].scale
        return laws[i].mixed(laws[i].along ** 0.5 * factor, factor, vectors) * inside[chosen, None]

    def errors(solution: Solution) -> np.ndarray:
        scores = [
            (gradients[i] @ solution.multipliers[i]).reshape(len(chosen), entries, solution.unknowns.shape[1])
            for i in experiments
        ]
        return np.stack([scaled(i, scores[i]) for i in experiments])

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return cells.sum(np.einsum("xces,xces->s", a, b))

    signs = rng.choice([-1.0, 1.0], (len(experiments), anywhere.sum(), entries, width))
    vector = signs[:, (np.cumsum(anywhere) - 1)[cells.mine[chosen]]] * (inside[chosen, None] > 0)
    vector[..., :: probes + 1] = errors(posterior.step)[..., :: probes + 1]
    norms = dot(vector, vector)
    vector, last, link = vector / np.sqrt(norms + 1e-300), 0.0, np.zeros(width)
    matrices = np.zeros((width, steps + 1, steps + 1))
    for k in range(steps):
        forces = [-(gradients[i].T @ scaled(i, vector[i]).reshape(-1, width)) for i in experiments]
        image = errors(posterior.response(forces)) - link * last
        matrices[:, k, k] = dot(image, vector)
        image -= matrices[:, k, k] * vector
        matrices[:, k + 1, k] = link = np.sqrt(dot(image, image))
        last, vector = vector, image / (link + 1e-300)
    values, vectors = np.linalg.eigh(matrices[:, :steps, :steps])
    rest, weights = np.clip(1 - values, 1e-10, 1), norms[:, None] * vectors[:, 0] ** 2
    gains, volumes = ((weights * f).sum(1).reshape(-1, probes + 1) for f in (1 / rest, np.log(rest)))
    return (gains[:, 0] + volumes[:, 1:].mean(1)) / 2
