"""The modulus's scale, when the balance law leaves it open."""

import numpy as np

from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.model.law import Parameter
from mevi_fenics.posterior.specimen import Scale, Specimen
from mevi_fenics.result.statistics import MAX_DEVIATION_IN_MEAN, weighted_median

UNUSED_REFERENCE = "The reference box was not used: inertia or a load makes the modulus absolute."
NO_SCALE = "Nothing measured sets the modulus's scale, so it rests on the law's initial values."


def find_scale(specimen: Specimen, estimate: Estimate) -> Scale:
    """Make the median modulus 1, unless something has set the scale already."""
    reference = specimen.problem.reference
    still = np.zeros(estimate.draws.shape[2])  # no draw changes the scale
    if specimen.scale:
        return specimen.scale
    if specimen.driven:
        is_unused = reference is not None and reference.modulus is None
        return Scale(0.0, still, True, [UNUSED_REFERENCE] if is_unused else [])
    if reference:
        return Scale(0.0, still, reference.modulus is not None, [])
    if not specimen.proportional:
        return Scale(0.0, still, False, [NO_SCALE])

    # Each draw is taken relative to the places of the largest piece that may hold its median. They
    # are the nearest half, and any others that the draws do not tell from it.
    logs = estimate.parameters[:, 0]
    largest = np.flatnonzero(specimen.pieces == np.bincount(specimen.pieces).argmax())
    distances = abs(logs[largest] - np.median(logs[largest]))
    own = estimate.draws[largest, 0]
    usual_deviation = np.median((own - own.mean(0)).std(1))
    middle = distances <= max(np.median(distances), usual_deviation)
    draws = -np.average(own, axis=0, weights=middle * specimen.volumes[largest])

    deviations = np.sqrt(((estimate.draws[:, 0] + draws) ** 2).mean(1))
    means = mean_value(specimen.law.parameters[0], logs, deviations, estimate.doubts)
    median = weighted_median(means, specimen.volumes)
    return Scale(-float(np.log(median)), draws, False, [])


def mean_value(
    parameter: Parameter, centre: np.ndarray, deviation: np.ndarray, doubts: np.ndarray | float
) -> np.ndarray:
    """A parameter's mean, from the mean and deviation of its unbounded variable.

    Its `Estimate.doubts` are taken off. The rest is capped, since where the data say nothing the
    mean would only show how wide the prior is.
    """
    deviation = np.sqrt(np.maximum(deviation**2 - doubts**2, 0))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    unbounded = centre[:, None] + np.minimum(deviation, MAX_DEVIATION_IN_MEAN)[:, None] * nodes
    return parameter.bounded(unbounded, np.exp) @ weights / weights.sum()
