"""The volume back end from problem to result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from os import PathLike
from time import perf_counter
from typing import Any

from mevi_fenics.backends.voxel.arrays import arrays_on
from mevi_fenics.backends.voxel.checkpoint import Checkpoint, Saved
from mevi_fenics.backends.voxel.conclusion import conclude
from mevi_fenics.backends.voxel.draws import DRAWS, draw
from mevi_fenics.backends.voxel.fit import VoxelFit
from mevi_fenics.backends.voxel.memory import fitted_threads, placed
from mevi_fenics.backends.voxel.model import Model, UnsuitedError, discretise
from mevi_fenics.backends.voxel.output import result_of
from mevi_fenics.backends.voxel.posterior import VoxelPosterior
from mevi_fenics.backends.voxel.solver import MatrixFree
from mevi_fenics.backends.voxel.start import start
from mevi_fenics.backends.voxel.team import Team
from mevi_fenics.backends.voxel.view import VoxelView
from mevi_fenics.errors import InputError
from mevi_fenics.inference.loop import Course, check_steps, fitting, steps_of
from mevi_fenics.model.problem import Problem
from mevi_fenics.posterior.assembly import Run
from mevi_fenics.result.records import Result


def run(
    problem: Problem,
    seed: int,
    progress: Callable[[str, float], None],
    comm: Any = None,
    *,
    steps: int = 30,
    device: str = "auto",
    checkpoint: str | PathLike[str] | None = None,
) -> Result:
    """Infer on the voxel grid. Every rank of `comm` calls it, and gets the whole result.

    Args:
        problem: The law and the data.
        seed: Of every random draw.
        progress: Called with the stage's name and the share of it that is done.
        comm: An MPI communicator, or None.
        steps: The most to take.
        device: ``"cpu"``, ``"cuda"``, or ``"auto"`` for a GPU if torch has one that is large
            enough.
        checkpoint: A file that the run saves its state in, and resumes from if it exists.
    """
    check_steps(steps)
    begun, team = perf_counter(), Team(comm)
    try:
        model = discretise(problem, arrays_on(device), team.threads)
    except UnsuitedError as reason:
        message = f"The volume back end cannot take this problem, since {reason}."
        raise InputError(f'{message} Use the backend "direct".') from None
    model = placed(model, team, chosen=device != "auto")
    team.threads = fitted_threads(model, team)
    _ = model.rois, model.reference  # a region that holds nothing is refused before the work
    stored = Checkpoint(checkpoint, model, seed, team)
    resumed = stored.load()
    with fitting(model.law):
        progress("Starting", 0.0)
        model, state = start(model)
        shape = state.parameters[0].size, len(state.parameters)
        saved = resumed or Saved(state, None, Course.begun(shape), [])
        started, earlier = perf_counter(), saved.course.steps
        for saved in _fitted(model, saved, team, seed, steps):  # noqa: B020
            stored.offer(saved)
            progress("Fitting", saved.course.done)

        posterior = VoxelPosterior(model, saved.state, loosened=True)
        solver = MatrixFree(posterior, team)
        batch = sum(team.gather(team.threads))
        draws = saved.draws
        while len(draws) < DRAWS:
            progress("Drawing", len(draws) / DRAWS)
            numbers = range(len(draws), min(len(draws) + batch, DRAWS))
            draws += team.map(lambda number: draw(posterior, solver, (seed, 2, number)), numbers)
            stored.offer(saved)
        progress("Judging", 0.0)
        estimate = conclude(VoxelView(posterior, solver, draws, seed), saved.course)
    settings = {
        "steps": steps,
        "draws": DRAWS,
        "resumed_from_step": earlier,
        "ranks": team.size,
        "threads": team.gather(team.threads)[0],
    }
    timings = team.gather({"assembly": started - begun, "engine": perf_counter() - started})[0]
    estimate = replace(estimate, settings=settings)
    return result_of(posterior, draws, estimate, Run("newton", seed, timings))


def _fitted(model: Model, saved: Saved, team: Team, seed: int, steps: int) -> Iterator[Saved]:
    """The run after each further step. Its history has the first experiment's noise too."""
    first = VoxelFit(model, saved.state, team, seed, saved.simulation)
    noises = saved.course.history.get("noise", [])
    for fit, course in steps_of(first, saved.course, steps):
        noise = float(fit.state.noise[0].mean() * model.scans[0].unit * model.grid.spacing)
        noises = [*noises, noise]
        history = course.history | {"noise": noises}
        yield Saved(fit.state, fit.simulation, replace(course, history=history), [])
