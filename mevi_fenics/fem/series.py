"""A load series on a mesh: the problem that gives its parameters, and its frames."""

from dataclasses import dataclass, replace

import numpy as np

from mevi_fenics.data.pooling import Pool, pool
from mevi_fenics.data.resolution import frames_at_resolution
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, discretise, prepared
from mevi_fenics.fem.measurement import observations
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Experiment, LoadCell, Problem

JOINT_FRAMES = 3
"""How many frames, spread over the range of the deformation, give the parameters of a nonlinear law."""


@dataclass(frozen=True, eq=False)
class Series:
    """The frames of one test.

    Attributes:
        model: The problem that gives the parameters: the pooled frames or, under a nonlinear law, a few frames.
        frames: Each with `Observations` at their true resolution.
        used: By frame, whether `model` holds it.
        deformed: By frame, whether it shows a deformation.
    """

    model: Discretisation
    frames: list[Experiment]
    used: np.ndarray
    deformed: np.ndarray

    @classmethod
    def of(cls, problem: Problem, most: int | None = None) -> "Series":
        """Pool at `most` so many frames, and mesh them."""
        frames, first = _frames(problem), problem.experiments[0].data
        loads = None if frames[0].load_cell is None else np.array([load(frame) for frame in frames])
        data = [prepared(frame, problem.law) for frame in frames]
        pooled = pool(data, loads, rotating=problem.law.balance.kinematics != "gradient", most=most)
        mesh = (
            problem.mesh if problem.mesh is not None or isinstance(first, Observations) else first.function_space.mesh
        )
        model = discretise(replace(problem, experiments=[_pooled(frames, pooled)], mesh=mesh))
        if model.material.linear:
            return cls(model, frames, pooled.used, pooled.deformed)
        sizes = np.array([np.linalg.norm(each.values.std(0)) for each in data])
        wanted = sizes.max() * np.arange(1, JOINT_FRAMES + 1) / JOINT_FRAMES
        chosen = np.unique(np.where(pooled.deformed, abs(sizes - wanted[:, None]), np.inf).argmin(1))
        model = replace(model, trials=[model.of(frames[f]).trials[0] for f in chosen])
        return cls(model, frames, np.isin(np.arange(len(frames)), chosen), pooled.deformed)


def load(frame: Experiment) -> float | None:
    """A frame's force, or else its shear force or its moment."""
    return next(iter(frame.load_cell.readings.values())) if frame.load_cell else None


def _frames(problem: Problem) -> list[Experiment]:
    frames = problem.experiments
    data = [observations(frame.data) for frame in frames]
    for n, (frame, each) in enumerate(zip(frames, data, strict=True), 1):
        name = f"Frame {n}" + (f" ({each.name})" if each.name else "")
        if np.iscomplexobj(each.values):
            raise InputError(f"{name} is complex, and a series is a static test.")
        if len({(d.points.shape[1], d.components, d.length_unit) for d in (each, data[0])}) > 1:
            raise InputError(f"{name} differs from the first in its dimension, its components or its length unit.")
        if len({f.load_cell and (f.load_cell.axis, *f.load_cell.readings) for f in (frame, frames[0])}) > 1:
            raise InputError(f"{name} differs from the first in its load cell. Give every frame the same readings.")
    if all(isinstance(frame.data, Observations) and frame.noise is None for frame in frames):
        data = frames_at_resolution(data)
    return [replace(frame, data=each) for frame, each in zip(frames, data, strict=True)]


def _pooled(frames: list[Experiment], pooled: Pool) -> Experiment:
    """The pool as one experiment. Any known tractions are those of its peak, at whose amplitude it stands."""
    peak = frames[pooled.peak]
    noise = None if peak.noise is None else (np.linalg.norm(pooled.weights) * np.asarray(peak.noise)).tolist()
    reading: LoadCell | None = peak.load_cell
    if reading is not None:
        table = [frame.load_cell.readings for frame in frames if frame.load_cell]
        sums = {name: float(pooled.weights @ [row[name] for row in table]) for name in reading.readings}
        if not any(sums.values()):
            raise InputError("The load is zero in the first frames, and they are deformed. Check the forces' order.")
        reading = replace(reading, **sums)  # type: ignore[arg-type]
    return replace(peak, data=pooled.data, noise=noise, load_cell=reading)
