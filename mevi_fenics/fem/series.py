"""A load series on a mesh: the problem that gives its parameters, and its frames."""

from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.data.frames import choose
from mevi_fenics.data.pooling import Pool, pool
from mevi_fenics.data.resolution import frames_at_resolution
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, discretise, unturned
from mevi_fenics.fem.measurement import observations
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import MOST_FRAMES, Experiment, LoadCell, Problem


@dataclass(frozen=True, eq=False)
class Series:
    """The frames of one test.

    Attributes:
        model: The problem that gives the parameters: the pooled frames or, under a nonlinear law,
            the chosen ones.
        frames: Each with `Observations` at their true resolution, and its load counted from `zero`.
        used: By frame, whether `model` holds it.
        deformed: By frame, whether it shows a deformation.
        sizes: By frame, the size of that deformation.
        chosen: The numbers of the frames that get a verdict.
        zero: The load at which the displacements are zero.
    """

    model: Discretisation
    frames: list[Experiment]
    used: np.ndarray
    deformed: np.ndarray
    sizes: np.ndarray
    chosen: list[int]
    zero: float

    @classmethod
    def of(cls, problem: Problem, most: int | None = None) -> "Series":
        """Mesh the frames. Under a linear law, at `most` so many are pooled."""
        frames = _frames(problem)
        law = problem.law
        loads = None if frames[0].load_cell is None else np.array([load(frame) for frame in frames])
        data = [unturned(frame, frame.data, law) for frame in frames]
        rotating = law.balance.kinematics != "gradient"
        pooled = pool(data, loads, rotating=rotating, most=most, yields=bool(law.state))
        frames = [_counted_from(pooled.zero, frame) for frame in frames]
        deformed = np.flatnonzero(pooled.deformed)
        deformed_loads = None if loads is None else loads[deformed]
        chosen = deformed[choose(pooled.sizes[deformed], deformed_loads, MOST_FRAMES)]
        first = problem.experiments[0].data
        if problem.mesh is None and not isinstance(first, Observations):
            problem = replace(problem, mesh=first.function_space.mesh)

        used = pooled.used
        model = None
        if not law.update:
            model = discretise(replace(problem, experiments=[_pooled(frames, pooled)]))
        if model is None or not model.material.linear:
            model = discretise(replace(problem, experiments=[frames[f] for f in chosen]))
            used = np.isin(np.arange(len(frames)), chosen)
        return cls(model, frames, used, pooled.deformed, pooled.sizes, chosen.tolist(), pooled.zero)


def load(frame: Experiment) -> float | None:
    """A frame's force, or else its shear force or its moment."""
    return next(iter(frame.load_cell.readings.values())) if frame.load_cell else None


def _counted_from(zero: float, frame: Experiment) -> Experiment:
    """The frame with `zero` taken off its `load`, and in proportion off its other readings."""
    if not zero or frame.load_cell is None:
        return frame
    (name, value), *others = frame.load_cell.readings.items()
    readings = {name: value - zero}
    for other, reading in others:
        readings[other] = reading * (1 - zero / (value or zero))
    return replace(frame, load_cell=replace(frame.load_cell, **readings))  # type: ignore[arg-type]


def _frames(problem: Problem) -> list[Experiment]:
    """The problem's frames, checked to be alike, with `Observations` at their true resolution."""
    frames = problem.experiments
    data = [observations(frame.data) for frame in frames]
    for n, (frame, each) in enumerate(zip(frames, data, strict=True), 1):
        name = f"Frame {n}" + (f" ({each.name})" if each.name else "")
        if np.iscomplexobj(each.values):
            raise InputError(f"{name} is complex, and a series is a static test.")
        differs = f"{name} differs from the first in"
        if _data_layout(each) != _data_layout(data[0]):
            raise InputError(f"{differs} its dimension, its components or its length unit.")
        if _load_cell_layout(frame) != _load_cell_layout(frames[0]):
            raise InputError(f"{differs} its load cell. Give every frame the same readings.")
    if all(isinstance(frame.data, Observations) and frame.noise is None for frame in frames):
        data = frames_at_resolution(data)
    return [replace(frame, data=each) for frame, each in zip(frames, data, strict=True)]


def _data_layout(data: Observations) -> tuple:
    return data.points.shape[1], data.components, data.length_unit


def _load_cell_layout(frame: Experiment) -> tuple | None:
    """The axis of a frame's load cell, and the names of its readings."""
    return (frame.load_cell.axis, *frame.load_cell.readings) if frame.load_cell else None


def _pooled(frames: list[Experiment], pooled: Pool) -> Experiment:
    """The pool as one experiment, with the amplitude and any known tractions of its peak frame."""
    peak = frames[pooled.peak]
    noise = None
    if peak.noise is not None:
        noise = (np.linalg.norm(pooled.weights) * np.asarray(peak.noise)).tolist()
    reading: LoadCell | None = peak.load_cell
    if reading is not None:
        table = [frame.load_cell.readings for frame in frames if frame.load_cell]
        sums = {}
        for name in reading.readings:
            sums[name] = float(pooled.weights @ [row[name] for row in table])
        if not any(sums.values()):
            cause = "The load is zero in the first frames, and they are deformed."
            raise InputError(f"{cause} Check the forces' order.")
        reading = replace(reading, **sums)  # type: ignore[arg-type]
    return replace(peak, data=pooled.data, noise=noise, load_cell=reading)
