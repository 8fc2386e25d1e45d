"""Flow curves, each as a multiple h(p) of the yield stress at the equivalent plastic strain p.

======  ===========================================  ====================================
linear  ``1 + slope · p``                            ``relative_slope``
swift   ``(1 + p / offset) ** exponent``             ``swift_offset``, ``swift_exponent``
voce    ``1 + gain · (1 − exp(−rate · p))``          ``voce_gain``, ``voce_rate``
free    Straight between `KNOTS`, and never falling  ``hardening_1``, ``hardening_2``, …
======  ===========================================  ====================================

The first parameter of the free curve is its rise up to the first knot. Each further one is the
ratio of a rise to the one before, so the prior is a random walk in the logarithm of the slope.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from mevi_fenics.model.law import Parameter

Hardening = Literal["linear", "swift", "voce", "free"]

KNOTS = np.r_[0, 1e-3 * 2.0 ** np.arange(10)]
"""Between knots that double, a straight line misses a metal's power law by under 1%."""

type Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the plastic strain of each point to h and its slope."""


class Rule(NamedTuple):
    """A kind of hardening.

    Attributes:
        parameters: Its unknowns, with priors that cover the common metals.
        curve: Makes the flow curve from an array for each of the `parameters`, in their order. An
            array holds one value, or one for each point.
    """

    parameters: tuple[Parameter, ...]
    curve: Callable[..., Curve]


def _linear(slope: np.ndarray) -> Curve:
    def curve(plastic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 1 + slope * plastic, slope + 0 * plastic

    return curve


def _swift(offset: np.ndarray, exponent: np.ndarray) -> Curve:
    def curve(plastic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height = (1 + plastic / offset) ** exponent
        return height, exponent * height / (offset + plastic)

    return curve


def _voce(gain: np.ndarray, rate: np.ndarray) -> Curve:
    def curve(plastic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        remaining = gain * np.exp(-rate * plastic)
        return 1 + gain - remaining, rate * remaining

    return curve


def _free(*ratios: np.ndarray) -> Curve:
    rises = np.cumprod(np.broadcast_arrays(*ratios), axis=0)
    starts = 1 + np.cumsum(rises, axis=0) - rises
    slopes = rises / np.diff(KNOTS)[:, None]
    points = np.arange(rises.shape[1])

    def curve(plastic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = np.searchsorted(KNOTS[1:-1], plastic)
        slope = slopes[piece, points]
        return starts[piece, points] + slope * (plastic - KNOTS[piece]), slope

    return curve


def _constant(name: str, initial: float, spread: float = 1.0) -> Parameter:
    return Parameter(name, initial=initial, prior="uniform", spread=spread)


_FIRST_RISE = Parameter("hardening_1", initial=0.03, upper=0.5, prior="uniform", spread=1.0)
"""Noise rounds the knee of a curve. With no limit, a steep first piece would stand in for elasticity."""
_RATIOS = tuple(_constant(f"hardening_{n}", 1.2, spread=0.6) for n in range(2, len(KNOTS)))
RULES = {
    "linear": Rule((_constant("relative_slope", 5.0, spread=2.0),), _linear),
    "swift": Rule((_constant("swift_offset", 0.01), _constant("swift_exponent", 0.2)), _swift),
    "voce": Rule((_constant("voce_gain", 0.5), _constant("voce_rate", 30.0)), _voce),
    "free": Rule((_FIRST_RISE, *_RATIOS), _free),
}
