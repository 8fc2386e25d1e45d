"""Named parts of a specimen, whose mean parameters are wanted."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mevi_fenics.errors import InputError


@dataclass(frozen=True)
class Roi:
    """A region of interest. It holds the cells whose centres lie in its place, which is given in one way.

    Attributes:
        name: Its name in the results.
        box: Two opposite corners.
        centre: Of a disc or a ball, with `radius`.
        radius: See `centre`.
        tag: A value of the problem's cell tags, or its name.
        where: A function that marks (gdim, n) coordinates.

    Example:
        >>> Roi("lesion", centre=[0, 0], radius=2).holds(np.array([[1.0, 1.0], [2.0, 2.0]])).tolist()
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
        places = [place for place in (self.box, self.centre, self.tag, self.where) if place is not None]
        if len(places) != 1 or (self.centre is None) != (self.radius is None):
            raise InputError(f"Give the region {self.name!r} one place: a box, a centre and radius, a tag or a label.")
        if self.box is not None and (len(self.box) != 2 or len(self.box[0]) != len(self.box[1])):
            raise InputError(f"The box of the region {self.name!r} is two opposite corners, not {self.box}.")
        if self.radius is not None and not 0 < self.radius < np.inf:
            raise InputError(f"The radius of the region {self.name!r} must be positive, not {self.radius}.")

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the (n, gdim) points lies inside."""
        if self.tag is not None:
            raise InputError(f"The region {self.name!r} is a tag, which needs a mesh with cell tags.")
        if self.where is not None:
            return np.asarray(self.where(points.T), dtype=bool)
        place = np.array(self.centre if self.box is None else self.box, dtype=float)
        if place.shape[-1] != points.shape[1]:
            raise InputError(f"The region {self.name!r} needs {points.shape[1]} coordinates, as the data have.")
        if self.box is None:
            return np.linalg.norm(points - place, axis=1) <= self.radius
        return ((place.min(0) <= points) & (points <= place.max(0))).all(1)
