"""The one loop: a Gauss–Newton step, then an update of every variance from the same solve.

A back end supplies a `Fit`, which solves for a `Step`. The loop decides how much of that step is
taken, which variances may be learned yet, and when nothing that is reported still moves.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.inference.pace import Pace
from mevi_fenics.model.law import Law

LONGEST_STEP = 0.5
"""The largest change of an unbounded parameter in one step."""
LEAST_UPDATES = 8
"""The updates that a prior's variances need to fall from their first values to their least."""
WARM_UPDATES = 3
"""How many of those are over at a warm start, or once the noise may turn correlated."""
SETTLED_STEP, SETTLED_LEVEL, SETTLED_AREA = 0.2, 0.07, 0.01
"""The fit has converged when the parameters move by less than so many posterior deviations, the
floor and the noise by less than that share of themselves, and less than that share of the specimen
gains or loses a marked excess."""
LATE_TOLERANCE = 4
"""The factor to which those limits widen late in a fit that `Fit.flickers`."""
NEGLIGIBLE, MARKED = 0.02, 0.1
"""A relative error whose changes do not matter, and one that shows in the result."""
FINEST = 0.003
"""A change of an unbounded parameter that does not matter, however well the data fix it."""


class Levels(NamedTuple):
    """The variances whose drift is watched.

    Attributes:
        floor: The variance of the law's relative error everywhere.
        excess: What each place adds to the floor.
        noise: The deviations of the noise, of all components and experiments.
    """

    floor: float
    excess: np.ndarray
    noise: np.ndarray


class Stage(NamedTuple):
    """What a step may learn. Each variance waits, or it would take up the misfit of the start.

    Attributes:
        age: The number of steps before this one. A warm start counts as one.
        priors: Whether the priors' variances are learned. A jump that is pruned seldom returns.
        correlation: Whether the noise's correlation and loudness are learned, and a nuisance
            that has left its prior is dropped.
    """

    age: int
    priors: bool
    correlation: bool


class Step[Own](Protocol):
    """The solve at one state. A *place* is a cell or a voxel."""

    @property
    def change(self) -> np.ndarray:
        """(places, parameters), the Gauss–Newton step of the unbounded parameters."""

    @property
    def variances(self) -> np.ndarray:
        """(places, parameters), their posterior variances."""

    def taken(self, change: np.ndarray, share: float, stage: Stage) -> Own:
        """The next fit: with this change of the parameters, and a `share` of the fields' step."""


class Fit[Own](Protocol):
    """A posterior that is linearised at a state."""

    @property
    def weights(self) -> np.ndarray:
        """The weight of each place in the test of convergence."""

    @property
    def levels(self) -> Levels:
        """The present variances."""

    @property
    def slow(self) -> bool:
        """Whether some variance needs all of `LEAST_UPDATES`."""

    @property
    def flickers(self) -> bool:
        """Whether points at the edge of yielding flip for ever, and shake the rest."""

    def solved(self) -> Step[Own]:
        """The step from this state."""


@dataclass(frozen=True, eq=False)
class Course:
    """How far a fit has come. With the fit's state, it is all that is needed to go on.

    Attributes:
        pace: The damping of the parameters' steps.
        history: By ``step``, the ``floor``, and the parameters' ``change`` in posterior deviations.
        updates: How often the priors have been learned.
        warm: Whether the fit began where an earlier one ended.
        converged: Whether nothing that is reported still moves.
        done: A guess of the share of the fit that is over.
    """

    pace: Pace
    history: dict[str, list[float]]
    updates: int = 0
    warm: bool = False
    converged: bool = False
    done: float = 0.0

    @classmethod
    def begun(cls, shape: tuple[int, ...], *, warm: bool = False) -> "Course":
        """The course before the first step of parameters of this (places, parameters) shape."""
        history: dict[str, list[float]] = {"step": [], "change": [], "floor": []}
        return cls(Pace.at_rest(shape), history, WARM_UPDATES if warm else 0, warm)

    @property
    def steps(self) -> int:
        """The number of steps that have been taken."""
        return len(self.history["step"])


def check_steps(most: int) -> None:
    """Refuse a limit on the steps that allows none."""
    if most < 1:
        raise InputError(f"The number of steps must be at least 1, not {most}.")


@contextmanager
def fitting(law: Law) -> Iterator[None]:
    """Report numbers that run off within this context as a fault of the input."""
    try:
        yield
    except FloatingPointError as error:
        raise InputError(
            f"The law {law.name} cannot be fitted to these data. {error} Check that displacements "
            "and coordinates are in one unit, and the law's bounds and initial values."
        ) from error


def steps_of[Own: Fit](fit: Own, course: Course, most: int) -> Iterator[tuple[Own, Course]]:
    """The fit and its course after each step, until it converges or has taken `most` in all."""
    while course.steps < most and not course.converged:
        fit, course = _advanced(fit, course)
        yield fit, course


def _advanced[Own: Fit](fit: Own, course: Course) -> tuple[Own, Course]:
    """Take one guarded step. Late in a fit a see-saw is damped harder, in the fields too."""
    step = fit.solved()
    is_late = course.updates >= LEAST_UPDATES
    share = 0.5 if is_late and course.pace.turned(step.change) else 1.0
    least_share = 1 / 16 if is_late else 0.5
    pace = course.pace.after(step.change, least=least_share, most=share, longest=LONGEST_STEP)

    deviations, length = _lengths(step, fit.weights)
    is_near = course.steps >= (2 if length < MARKED else 4)
    stage = Stage(
        age=course.steps + course.warm,
        priors=bool(course.updates) or is_near,
        correlation=course.updates >= WARM_UPDATES,
    )
    new = step.taken(pace.last, share, stage)
    updates = course.updates + stage.priors

    distance = max(deviations / SETTLED_STEP, _drift(fit.levels, new.levels, fit.weights))
    if fit.flickers:
        distance /= np.clip(updates - LEAST_UPDATES, 1, LATE_TOLERANCE)
    needed = LEAST_UPDATES if fit.slow else WARM_UPDATES + 2
    traces = {"step": course.steps + 1, "change": deviations, "floor": new.levels.floor**0.5}
    history = {name: [*course.history[name], float(value)] for name, value in traces.items()}
    return new, replace(
        course,
        pace=pace,
        history=history,
        updates=updates,
        converged=bool(updates >= needed and distance < 1),
        done=min(updates / needed, 1) / max(distance, 1) ** (1 / 3),
    )


def _lengths(step: Step, weights: np.ndarray) -> tuple[float, float]:
    """The root mean square of the undamped step: in posterior deviations, and as it is."""
    relative = np.minimum(step.change**2 / (step.variances + FINEST**2), 3**2)
    in_deviations = np.average(relative.mean(1), weights=weights)
    as_it_is = np.average((step.change**2).mean(1), weights=weights)
    return float(np.sqrt(in_deviations)), float(np.sqrt(as_it_is))


def _drift(old: Levels, new: Levels, weights: np.ndarray) -> float:
    """How far the variances moved, as a multiple of what convergence allows."""
    was_marked = old.excess > max(old.floor, MARKED**2)
    is_marked = new.excess > max(new.floor, MARKED**2)
    area = np.average(was_marked != is_marked, weights=weights)
    floor = abs(np.sqrt(new.floor) - np.sqrt(old.floor)) / (np.sqrt(old.floor) + NEGLIGIBLE)
    noise = abs(np.log(new.noise / old.noise)).max()
    return float(max(area / SETTLED_AREA, floor / SETTLED_LEVEL, noise / SETTLED_LEVEL))
