"""Named parts of a specimen, whose mean parameters are wanted."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mevi_fenics.errors import InputError


@dataclass(frozen=True)
class Roi:
    """A region of interest. It holds the cells whose centres lie in its place.

    The place is given in exactly one way.

    Attributes:
        name: Its name in the results.
        box: Two opposite corners.
        centre: The centre of a disc or a ball.
        radius: The radius of the disc or the ball.
        tag: A value of the problem's cell tags, or its name.
        where: A function that marks (gdim, n) coordinates.

    Example:
        >>> lesion = Roi("lesion", centre=[0, 0], radius=2)
        >>> lesion.holds(np.array([[1.0, 1.0], [2.0, 2.0]])).tolist()
        [True, False]
    """

    name: str
    _: KW_ONLY
    box: Sequence[Sequence[float]] | None = None
    centre: Sequence[float] | None = None
    radius: float | None = None
    tag: int | str | None = None
    where: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A region of interest needs a name, not {self.name!r}.")
        region = f"the region {self.name!r}"
        places = sum(place is not None for place in (self.box, self.centre, self.tag, self.where))
        if places != 1 or (self.centre is None) != (self.radius is None):
            ways = "a box, a centre and radius, a tag or a label"
            raise InputError(f"Give {region} one place: {ways}.")
        if self.box is not None and (len(self.box) != 2 or len(self.box[0]) != len(self.box[1])):
            raise InputError(f"The box of {region} is two opposite corners, not {self.box}.")
        if self.radius is not None and not 0 < self.radius < np.inf:
            raise InputError(f"The radius of {region} must be positive, not {self.radius}.")

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the (n, gdim) points lies inside."""
        region = f"The region {self.name!r}"
        if self.tag is not None:
            raise InputError(f"{region} is a tag, which needs a mesh with cell tags.")
        if self.where is not None:
            return np.asarray(self.where(points.T), dtype=bool)
        place = np.array(self.centre if self.box is None else self.box, dtype=float)
        if place.shape[-1] != points.shape[1]:
            raise InputError(f"{region} needs {points.shape[1]} coordinates, as the data have.")
        if self.box is None:
            return np.linalg.norm(points - place, axis=1) <= self.radius
        return ((place.min(0) <= points) & (points <= place.max(0))).all(1)
