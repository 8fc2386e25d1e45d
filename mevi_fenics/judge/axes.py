"""Components that were reversed or exchanged on their way from the instrument. No law is in balance with such data."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from mevi_fenics.laplace.posterior import Laplace, Probes
from mevi_fenics.laplace.start import FIRST_FLOOR, smoothing

LEFT = 0.25
"""The share of the squared error that another reading of the components may leave, at the most."""


def other_axes(posterior: Laplace, rng: np.random.Generator) -> str | None:
    """The reading of the components that fits far better than the given one, in words; or None.

    Every signed order of them is smoothed under the uniform law, as one more right-hand side of one factorisation.
    """
    model, state = posterior.model, posterior.state
    axes = model.trials[0].data.source.components
    if len(axes) < 2 or any(trial.data.source.components != axes for trial in model.trials):
        return None
    # Reversing all of them changes nothing, so the first keeps its sign.
    readings = list(product(permutations(range(len(axes))), product([1], *[[1, -1]] * (len(axes) - 1))))
    uniform = np.tile(np.median(state.parameters, axis=0), (model.cells.count, 1))
    held = smoothing(model, uniform, state.priors)
    held = replace(held, state=replace(held.state, floor=FIRST_FLOOR), loaded=True)
    probes = Probes(*([0 * each for each in part] for part in held.probes(rng, len(readings))))
    for i, trial in enumerate(model.trials):
        table = trial.observed.reshape(-1, len(axes), len(trial.data.points))
        columns = [(table[:, order] * np.array(signs)[:, None]).ravel() for order, signs in readings]
        probes.data[i] = held.state.noises[i].whiten @ np.column_stack(columns)
    solution = held.draws(probes)
    errors = model.cells.sum(np.sum([(held.scores(i, solution) ** 2).sum((0, 1)) for i in held.experiments], axis=0))
    held.close()
    if errors.min() > LEFT * errors[0]:
        return None
    order, signs = readings[int(np.argmin(errors))]
    names = [f"u{'xyz'[axis]}" for axis in axes]
    meant = [f"{'−' * (sign < 0)}{names[column]}" for column, sign in zip(order, signs, strict=True)]
    return f"({', '.join(meant)}) in place of ({', '.join(names)})"
