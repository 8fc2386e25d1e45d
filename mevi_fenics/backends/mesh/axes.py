"""Components that were reversed or exchanged on their way from the instrument.

No law is in balance with such data.
"""

from dataclasses import replace

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, discretise
from mevi_fenics.fem.measurement import observations
from mevi_fenics.judge.axes import Order, every_order, in_words
from mevi_fenics.laplace.iteration import iterate
from mevi_fenics.laplace.marginal import log_evidence
from mevi_fenics.laplace.optics import distorted_share
from mevi_fenics.laplace.posterior import Laplace, Solution
from mevi_fenics.laplace.start import smoothing, start

STEPS, DECISIVE = 12, 70.0
"""The steps of the fit that confirms another reading of the components, and the log evidence that
it must gain."""


def other_axes(posterior: Laplace, rng: np.random.Generator) -> str | None:
    """The reading of the components that fits far better than the given one, in words; or None."""
    model = posterior.model
    axes = model.loadings[0].data.source.components
    if len(axes) < 2 or any(loading.data.source.components != axes for loading in model.loadings):
        return None
    reading = _smoothest(posterior, len(axes))
    if reading is None:
        return None
    try:
        other = iterate(start(_read_as(model, reading)), rng, STEPS, lambda share: None).posterior
    except (InputError, FloatingPointError):
        # So read, the data go against their loads, or fit no modulus.
        return None
    gain = log_evidence(other) - log_evidence(posterior)
    other.close()
    if gain < DECISIVE or _usual_error(other) > _usual_error(posterior) / 2:
        return None
    return in_words(reading, axes)


def _usual_error(posterior: Laplace) -> float:
    """The squared error that a reading leaves in the usual cell: the law's, and a lens's."""
    of_the_law = float(posterior.state.floor + np.median(posterior.state.excess))
    return of_the_law + distorted_share(posterior) ** 2


def _read_as(model: Discretisation, reading: Order) -> Discretisation:
    experiments = []
    for loading in model.loadings:
        data = observations(loading.experiment.data)
        data = replace(data, values=data.values[:, reading.order] * reading.signs)
        experiments.append(replace(loading.experiment, data=data))
    ops = model.operators
    problem = replace(model.problem, experiments=experiments, mesh=ops.V.mesh, degree=ops.degree)
    return discretise(problem)


def _smoothest(posterior: Laplace, count: int) -> Order | None:
    """The reading that a uniform material balances best, unless that is the given one.

    Every signed order of the components is smoothed as one more right-hand side of one
    factorisation.
    """
    model, state = posterior.model, posterior.state
    readings = every_order(count)
    uniform = np.tile(np.median(state.parameters, axis=0), (model.cells.count, 1))
    held = smoothing(model, uniform, state.priors)
    tables = []
    for loading in model.loadings:
        table = loading.observed.reshape(-1, count, len(loading.data.points))
        columns = []
        for order, signs in readings:
            columns.append((table[:, order] * np.array(signs)[:, None]).ravel())
        tables.append(np.column_stack(columns))
    best = int(np.argmin(_errors(held, held.response_to_data(tables))))
    held.close()
    return readings[best] if best else None


def _errors(held: Laplace, smoothed: Solution) -> np.ndarray:
    """The usual cell's squared error by smoothed field, at the modulus that suits its loads."""

    def products(a: Solution, b: Solution) -> np.ndarray:
        each = []
        for i in held.experiments:
            each.append(np.einsum("ces,ces->cs", held.scores(i, a), held.scores(i, b)))
        return held.model.cells.gather(np.sum(each, axis=0))

    squares = products(smoothed, smoothed)
    if held.model.loaded:
        size = held.model.operators.size
        loads = []
        for i, fields in enumerate(smoothed.fields):
            loads.append(np.column_stack([held.load(i, u)[:size] for u in fields.T]))
        answers = held.response(loads)
        mixed, of_loads = products(smoothed, answers), products(answers, answers)
        factor = mixed.sum(0) / of_loads.sum(0)
        squares += factor**2 * of_loads - 2 * factor * mixed
    return np.median(squares, axis=0)
