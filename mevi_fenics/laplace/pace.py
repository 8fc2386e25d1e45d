"""Damping for a fixed-point iteration that see-saws."""

import numpy as np


class Pace:
    """The share of its step that each entry of an array takes. It halves when the step turns back, and then recovers.

    Attributes:
        last: The step that was last taken.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.last, self._share = np.zeros(shape), np.ones(shape)

    def turned(self, step: np.ndarray) -> bool:
        """Whether the array as a whole turns back."""
        return bool(np.vdot(step, self.last) < -0.5 * np.vdot(self.last, self.last))

    def take(self, step: np.ndarray, *, least: float, most: float = 1.0, longest: float = np.inf) -> np.ndarray:
        """The step to take, at a share from `least` to `most`, and no longer than `longest`."""
        recovery = 2.0 if least >= 0.5 else 1.5
        self._share = (np.where(step * self.last < -0.5 * self.last**2, 0.5, recovery) * self._share).clip(least, 1)
        self.last = (np.minimum(self._share, most) * step).clip(-longest, longest)
        return self.last
