"""What is planted, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Change:
    """A patch of other material: an inclusion, a band, or fibres in either shape.

    Attributes:
        centre: Of a disc or a ball, or any point in the middle of a band.
        size: The diameter of the disc or ball, or the width of the band.
        factor: On the modulus in the patch.
        across: Makes it a band with this normal, through the whole specimen. None gives a disc or a
            ball.
        fibres: A direction a. The factor then acts on Young's modulus along it alone,
            ``E_a = 1 / (aa : C⁻¹ : aa)``, so the stiffness tensor C gains
            ``(factor − 1) E_a aa ⊗ aa``. An isotropic law fails there.

    Example:
        A weld 4 wide across x, at 70% of the modulus:

        >>> weld = Change(centre=[10, 0], size=4, factor=0.7, across=[1, 0])
        >>> weld.distance(np.array([[10.0, 50.0], [15.0, 0.0]])).tolist()
        [-2.0, 3.0]
    """

    centre: Sequence[float]
    size: float
    factor: float
    across: Sequence[float] | None = None
    fibres: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not _are_numbers(self.centre, [(2,), (3,)]):
            raise InputError(f"A change's centre is 2 or 3 coordinates, not {self.centre!r}.")
        for name, value in (("size", self.size), ("factor", self.factor)):
            if not (_are_numbers(value, [()]) and value > 0):
                raise InputError(f"A change's {name} is a positive number, not {value!r}.")
        if self.factor == 1:
            raise InputError("A factor of 1 changes nothing. Give one such as 2 or 0.5.")
        for name, vector in (("across", self.across), ("fibres", self.fibres)):
            if vector is None:
                continue
            if not (_are_numbers(vector, [(len(self.centre),)]) and np.any(vector)):
                raise InputError(
                    f"A change's {name} takes a non-zero vector of {len(self.centre)} numbers, "
                    f"as its centre has, not {vector!r}."
                )

    def distance(self, points: np.ndarray) -> np.ndarray:
        """The distance of (n, gdim) points from the patch's edge. It is negative inside."""
        offsets = points - np.asarray(self.centre)
        if self.across is None:
            return np.linalg.norm(offsets, axis=-1) - self.size / 2
        return abs(offsets @ self.across) / np.linalg.norm(self.across) - self.size / 2


def _are_numbers(value: Any, shapes: list[tuple[int, ...]]) -> bool:
    array = np.asarray(value)
    return array.shape in shapes and array.dtype.kind in "iuf" and bool(np.isfinite(array).all())
