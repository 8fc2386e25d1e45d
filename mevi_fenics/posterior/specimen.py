"""What the assembly of a result needs of a back end, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, Problem
from mevi_fenics.result.records import Misfit

type Fields = dict[str, np.ndarray]


class Scale(NamedTuple):
    """A factor on the modulus and the stresses.

    Attributes:
        shift: Its logarithm.
        draws: That logarithm's change in each draw.
        absolute: Whether the modulus is then absolute.
        warnings: What the user should know about it.
    """

    shift: float
    draws: np.ndarray
    absolute: bool
    warnings: list[str]


@dataclass(kw_only=True, frozen=True, eq=False)
class Measured:
    """One experiment, and what the fit made of its data.

    Attributes:
        experiment: As the user gave it.
        source: Its observations, as they were prepared.
        misfit: The data that were used, beside the fit.
        noise: The typical noise deviation of each measured component.
        correlation: The noise's correlation between neighbours, by component.
        strain: The norm of the usual fitted strain.
        points_per_wavelength: Of its shear wave. It is infinite in a static test.
        outside: The number of points that lie outside the mesh.
        is_slice: Whether its waves may cross the mesh's plane.
        warnings: Those that only this back end can give.
    """

    experiment: Experiment
    source: Observations
    misfit: Misfit
    noise: np.ndarray
    correlation: np.ndarray
    strain: float
    points_per_wavelength: float
    outside: int = 0
    is_slice: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(kw_only=True, frozen=True, eq=False)
class Specimen:
    """A fitted specimen, whose cells are an estimate's places.

    Attributes:
        problem: As the user gave it.
        law: The law that was fitted, with any damping and dispersion.
        points: The vertices' coordinates.
        cells: Each cell's vertices.
        cell_type: In DOLFINx's words.
        volumes: Each cell's area or volume.
        pieces: Each cell's piece, from 0. Only a force sets one piece's modulus against another's.
        rois: The cells of each region of interest, by its name.
        experiments: In the problem's order.
        driven: Whether inertia or a load has made the fitted modulus absolute.
        proportional: Whether the stress is proportional to the modulus.
        scale: The factor that a force or a reference sets, if the fit has not taken that in.
        fields: Gives the stresses by cell, and the measured fields by vertex and by each cell's
            nodes, at a scale.
        settings: How the specimen was discretised.
        versions: Of the libraries that only this back end uses.
        warnings: Those that only this back end can give.
        blind_spots: What this back end could have missed, by name.
    """

    problem: Problem
    law: Law
    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    volumes: np.ndarray
    pieces: np.ndarray
    rois: dict[str, np.ndarray]
    experiments: list[Measured]
    driven: bool
    proportional: bool
    scale: Scale | None
    fields: Callable[[Scale], tuple[Fields, Fields, Fields]]
    settings: dict[str, Any]
    versions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blind_spots: dict[str, str] = field(default_factory=dict)

    @property
    def has_waves(self) -> bool:
        """Whether any experiment is time-harmonic."""
        return any(measured.experiment.frequency for measured in self.experiments)
