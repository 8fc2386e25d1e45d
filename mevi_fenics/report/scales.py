"""Scales from values to positions and colours, shared by every kind of picture."""

from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

# Colour ramps, as evenly spaced stops. Lightness is monotonic in each, so they survive printing in grey.
MATERIAL = ("#2b1a5e", "#31478f", "#2473a0", "#1c9a96", "#55bb74", "#aed551", "#f8e95c")
DOUBT = ("#f3f0e2", "#c9dfd0", "#8fc3c9", "#5c9dc4", "#4a70b3", "#474392", "#351a5c")
TRUST = ("#330b26", "#75163f", "#b5323b", "#df6a35", "#f2a34f", "#f6d08a", "#f7efd2")
VERDICT = ("#4f9fc4", "#d5d7da", "#cf4a1f")  # supported, undetermined, violated


@dataclass(frozen=True)
class Scale:
    """A range of values, linear or logarithmic."""

    low: float
    high: float
    log: bool = False

    @classmethod
    def covering(cls, values: np.ndarray, *, trim: float = 0.0, least_span: float = 0.0) -> "Scale":
        """A scale for the finite values, logarithmic if they are positive and span over a decade.

        Args:
            values: Of any shape.
            trim: The percentage to leave out at each end, so that a few wild values do not flatten the rest.
            least_span: Relative to the values' size. It keeps the noise on a uniform field from filling the scale.
        """
        finite = values[np.isfinite(values)]
        low, high = map(float, np.percentile(finite, [trim, 100 - trim])) if finite.size else (0.0, 1.0)
        if high > 10 * low > 0:
            return cls(low, high, log=True)
        middle = (low + high) / 2
        half = max(high - low, max(least_span, 1e-6) * abs(middle)) / 2 or 0.5
        return cls(min(low, middle - half), max(high, middle + half))

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        """Positions from 0 to 1. Values beyond the ends go to the ends, and NaN stays NaN."""
        clipped = np.clip(values, self.low, self.high)
        if self.log:
            return (np.log(clipped) - np.log(self.low)) / (np.log(self.high) - np.log(self.low))
        return (clipped - self.low) / (self.high - self.low)

    def round_values(self, most: int) -> list[float]:
        """Up to about `most` round values within the range."""
        if not self.log:
            rough = (self.high - self.low) / most
            decade = 10.0 ** floor(log10(rough))
            step = next(m * decade for m in (1, 2, 5, 10) if m * decade >= rough)
            values = [i * step for i in range(ceil(self.low / step - 1e-9), floor(self.high / step + 1e-9) + 1)]
        else:
            low, high = log10(self.low), log10(self.high)
            span = high - low
            multiples = (1, 2, 5) if 3 * span <= most else (1, 3) if 2 * span <= most or span < 2 else (1,)
            powers = range(floor(low), floor(high) + 1, ceil(span / most))
            values = [v for p in powers for m in multiples if self.low <= (v := m * 10.0**p) <= self.high]
        return values

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """The round values' positions and labels."""
        return [(float(self(value)), _label(value, 1e4 if self.log else 1e6)) for value in self.round_values(most)]


def _label(value: float, large: float) -> str:
    if value == 0 or 1e-3 <= abs(value) < large or float(f"{value:.3g}") != float(f"{value:.12g}"):
        return f"{value:.12g}".replace("-", "−")
    mantissa, exponent = f"{value:.2e}".split("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}·{power}".replace("-", "−")


def colours(ramp: tuple[str, ...], count: int) -> np.ndarray:
    """(count, 3) bytes of red, green and blue, evenly along a ramp."""
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in ramp])
    where = np.linspace(0, len(ramp) - 1, count)
    return np.column_stack([np.interp(where, range(len(ramp)), c) for c in stops.T]).round().astype(np.uint8)
