"""What an engine on a mesh hands over, beside the parameters: fields, stresses and frames."""

from dataclasses import dataclass, field

import numpy as np

from mevi_fenics.inference.estimate import Estimate
from mevi_fenics.laplace.draws import FittedField
from mevi_fenics.laplace.state import State


@dataclass(kw_only=True, frozen=True, eq=False)
class Frame:
    """What is kept of one frame of a series.

    Attributes:
        name: Its file's.
        time: In s, if it is known.
        load: Its force, or else its shear force or its moment.
        used: Whether the parameters rest on it.
        field: The fitted field at the nodes.
        verdict: By cell.
        error: Each cell's relative stress error.
        secant: The log of its modulus over the material's, for the specimen as a whole; None if it
            is not known.
        stress: (cells, fluxes), the stress that is in balance; None if the frame was not fitted.
        predicted_load: The load that the law gives for its field, if it has one.
        deformed: Whether it shows a deformation.
        nonlinear: Whether the law is violated in it because some part has left the material's
            modulus.
    """

    name: str
    time: float | None
    load: float | None
    used: bool
    field: np.ndarray
    verdict: np.ndarray
    error: np.ndarray
    secant: float | None
    stress: np.ndarray | None = None
    predicted_load: float | None = None
    deformed: bool = True
    nonlinear: bool = False


@dataclass(kw_only=True, frozen=True, eq=False)
class MeshEstimate(Estimate):
    """An estimate whose places are the cells of a mesh.

    Attributes:
        fits: One for each experiment. In a series, that of the last frame that shows a deformation.
        state: Where the fit ended.
        lens_bias: The deviation by which a lens's balanced part moves the mean log modulus.
        frames: Those of a series.
    """

    fits: list[FittedField]
    state: State | None = None
    lens_bias: float = 0.0
    frames: list[Frame] = field(default_factory=list)
