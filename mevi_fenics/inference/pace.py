"""Damping for a fixed-point iteration that see-saws."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Pace:
    """The share of its step that each entry of an array takes.

    The share halves when the step turns back, and then recovers.

    Attributes:
        last: The step that was last taken.
        share: Each entry's share.
    """

    last: np.ndarray
    share: np.ndarray

    @classmethod
    def at_rest(cls, shape: tuple[int, ...]) -> "Pace":
        """The pace before the first step."""
        return cls(np.zeros(shape), np.ones(shape))

    def turned(self, step: np.ndarray) -> bool:
        """Whether the array as a whole turns back."""
        return bool(np.vdot(step, self.last) < -0.5 * np.vdot(self.last, self.last))

    def after(
        self,
        step: np.ndarray,
        *,
        least: float,
        most: float = 1.0,
        longest: float = np.inf,
    ) -> "Pace":
        """The next pace. It takes from `least` to `most` of the step, and at most `longest`."""
        recovery = 2.0 if least >= 0.5 else 1.5
        turns_back = step * self.last < -0.5 * self.last**2
        share = (np.where(turns_back, 0.5, recovery) * self.share).clip(least, 1)
        return Pace((np.minimum(share, most) * step).clip(-longest, longest), share)
