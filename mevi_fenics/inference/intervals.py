"""The terms of a parameter's interval that the data cannot size, each with its prior.

The linearised posterior gives draws under the fitted variances. The unknowns here leave the data
as they are, or nearly so. Each therefore keeps its prior, independent of the rest, and adds draws
of its own. Draws are (places, parameters, draws), less the mean, on the unbounded scale.

| Term | Prior |
| --- | --- |
| `of_causes` | Each cause has a standard normal size, and a known effect on the parameters |
| `unclear_contrast` | A contrast that a search could have found by chance is as likely to be none |
| `by_neighbourhood` | That doubt and an inclusion that the map may lack are each neighbourhood's own |
| `within_places` | A point departs from its place by `WITHIN_PLACE` of the jumps around it |
| `along_the_stress` | A share of the law's error lies along the stress, and passes for modulus |
| `hidden_trend` | Gradients and curvatures of `UNSEEN_TREND`, which one static load hardly sees |
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mevi_fenics.judge.patches import binned, specimen_size
from mevi_fenics.judge.policy import POLICY
from mevi_fenics.judge.protocols import Domain
from mevi_fenics.judge.reading import critical

WITHIN_PLACE = 0.6
"""The deviation of a point's value from its place's, over the root mean square jump around it."""
FLOOR_BIAS, COHERENT_BIAS = 0.2, 0.5
"""The shares of the independent and of the coherent error that lie along the stress."""
UNSEEN_TREND = 0.11
"""The prior deviation of a trend of an unbounded parameter, over the specimen."""
HIDDEN_TREND = 0.7
"""The trend that one static load hides, over the trend that it shows."""
TREND_DISCOUNT = 16.0
"""The factor by which a linearised fit overstates what one static load tells of a trend."""
TEMPERATURE = 4.0
"""The factor by which the χ² between rival maps is discounted. It is that of a linearised fit, from
draws, and the true map is none of them."""


class Unknowns(NamedTuple):
    """What the terms need to know of a fit's parameters.

    Attributes:
        numbers: (places, parameters), the number of the unknown that each value is.
        jumps: (places, parameters), the root mean square jump around each place. It is 0 for a
            parameter that is no map.
        floor: The relative error of the law that is independent from point to point.
        is_map: Whether each place has a modulus of its own.
        shown_trend: The deviation of the modulus's fitted trend; None if its prior has no trend.
        loaded: Whether inertia or a known load enters the balance.
        driven: Whether one of those or a load cell makes the modulus absolute.
        on_a_curve: Whether the further parameters shape one curve together.
    """

    numbers: np.ndarray
    jumps: np.ndarray
    floor: float
    is_map: bool
    shown_trend: float | None
    loaded: bool
    driven: bool
    on_a_curve: bool


def unit_normals(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Normal numbers whose mean square along the last axis is exactly 1."""
    normal = rng.standard_normal(shape, dtype=np.float32)
    return normal / np.sqrt((normal**2).mean(-1, keepdims=True))


def of_causes(effects: np.ndarray, beside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws to add to those `beside`, from the (places, parameters, causes) effects of the causes.

    Among few draws, independent terms correlate by chance, and that would move the width of their
    sum by a tenth. So the sizes of the causes are made orthogonal to each other and to the mean of
    `beside` over the places, as far as there are draws enough.
    """
    count, means = beside.shape[2], beside.mean(0)
    sizes = unit_normals(rng, effects.shape[2], count)
    basis = np.linalg.qr(np.vstack([np.ones(count), means, sizes]).T)[0]
    orthogonal = basis.T[1 + len(means) :]
    sizes[: len(orthogonal)] = np.sqrt(count) * orthogonal
    return effects.astype(np.float32) @ sizes


def lasting_squares(residuals: np.ndarray) -> float:
    """The part of the sum of squares of ordered residuals that their mean keeps.

    They are a drift, which neighbours share, plus independent errors. Half of the squared
    differences between neighbours sizes the second part, which averages out over the n − 1 degrees
    of freedom. The drift does not.
    """
    total = residuals @ residuals
    independent = min(np.sum(np.diff(residuals) ** 2) / 2, total)
    return float(total - independent + independent / (len(residuals) - 1))


def unclear_contrast(logs: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """By place, the deviation from a map's contrasts being the prior's own choice.

    A prior whose variances are learned draws a block wherever the noise happens to ask for one, and
    then holds it firmly. It also blurs a faint inclusion. So a contrast c with the deviation s is as
    likely to be none as to be true, until ``c² / s²`` passes what a search finds by chance. With
    that probability p, the deviation is ``|c| √p``.

    Args:
        logs: By place, the log modulus.
        draws: (places, draws), the linearised posterior's own.
    """
    contrast = logs - np.median(logs)
    variance = np.var(draws - np.median(draws, axis=0), axis=1) + 1e-30
    by_chance = critical(np.ones(1), 1 / POLICY.most_patches)
    is_none = expit((by_chance - contrast**2 / variance) / 2 / TEMPERATURE) / 2
    return abs(contrast) * np.sqrt(is_none)


def by_neighbourhood(domain: Domain, deviations: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(places, `count`) draws of these deviations, which places share only as far as an inclusion reaches.

    So they widen the interval of a small region's mean, and average out of a large one's.
    """
    boxes = binned(domain, POLICY.coarsest * specimen_size(domain))[0]
    return deviations.astype(np.float32)[:, None] * (boxes.T @ unit_normals(rng, boxes.shape[0], count))


def within_places(unknowns: Unknowns, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many draws of how a point's value departs from that of its cell or voxel."""
    deviations = (WITHIN_PLACE * unknowns.jumps).astype(np.float32)
    return deviations[..., None] * unit_normals(rng, *deviations.shape, count)


def along_the_stress(
    unknowns: Unknowns,
    shared: float,
    beside: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the bias from the part of the law's error that does not average out.

    A relative modulus has no common bias, so there the error is each unknown's own. A load cell
    reads the mean stress whatever the error from point to point, so only a `shared` error biases
    all of a modulus that it sets. The rest averages out of an elastic constant too.

    Args:
        unknowns: The fit's parameters.
        shared: The relative error that all of the specimen shares.
        beside: The draws that these are added to.
        rng: For the draws.
    """
    count = unknowns.numbers.shape[1]
    independent = np.full(count, FLOOR_BIAS * unknowns.floor)
    is_constant = np.ptp(unknowns.numbers, axis=0) == 0
    if not unknowns.loaded:
        independent[0] *= unknowns.is_map
        independent[1:] *= unknowns.on_a_curve | ~is_constant[1:]
    coherent = np.full(count, COHERENT_BIAS * shared)
    if unknowns.on_a_curve:  # an error of each parameter alone would tear the curve
        coherent[1:] = 0
    common = np.hypot(unknowns.loaded * independent, unknowns.driven * coherent)
    own = np.hypot((not unknowns.loaded) * independent, (not unknowns.driven) * coherent)
    common, own = np.hypot(common, is_constant * own), ~is_constant * own

    draws = unit_normals(rng, unknowns.numbers.max() + 1, beside.shape[2])[unknowns.numbers]
    draws *= own[:, None].astype(np.float32)
    return draws + of_causes(np.diag(common)[None], beside, rng)


def hidden_trend(
    centres: np.ndarray,
    draws: np.ndarray,
    shown: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the gradients and curvatures of the log modulus that one static load hides.

    Stripes along the load are in balance whatever their moduli. What the fit knows of them comes
    from details of the strain that the noise and the mesh disturb as well. So with the prior
    variance p of such a shape, and its variance v in the draws, the information ``1/v − 1/p`` is
    divided by `TREND_DISCOUNT`. A material that shows a trend is graded, and may hide more.

    Args:
        centres: (places, dimension).
        draws: (places, draws), the linearised posterior's own.
        shown: The deviation of the trend that the map shows.
        rng: For the draws.
    """
    places = (centres - centres.mean(0)) / np.sqrt(centres.var(0).mean())
    shapes = np.hstack([places, (places**2 - places.var(0)) / 2])
    sizes = np.linalg.lstsq(shapes, draws - draws.mean(0))[0]
    seeming, directions = np.linalg.eigh(np.cov(sizes))

    prior = UNSEEN_TREND**2 / shapes.shape[1]
    seeming = seeming.clip(0, prior)
    true = TREND_DISCOUNT * seeming * prior / (prior + (TREND_DISCOUNT - 1) * seeming)
    hidden = np.sqrt(abs(true - seeming) + (HIDDEN_TREND * shown) ** 2)
    effects = shapes @ (directions * hidden)
    return of_causes(effects[:, None], draws[:, None], rng)[:, 0]
