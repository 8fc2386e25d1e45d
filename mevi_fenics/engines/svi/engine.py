"""The SVI engine from start to estimate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np
import torch

from mevi_fenics.backends.mesh.estimate import MeshEstimate
from mevi_fenics.engines.svi import first_release
from mevi_fenics.engines.svi.checkpoint import Checkpoint
from mevi_fenics.engines.svi.devices import require_one_rank, threads
from mevi_fenics.engines.svi.elbo import Approximation
from mevi_fenics.engines.svi.findings import judge
from mevi_fenics.engines.svi.guess import Guess, first_guess
from mevi_fenics.engines.svi.presets import Preset, choose
from mevi_fenics.engines.svi.scope import check_scope
from mevi_fenics.engines.svi.statistics import summarise
from mevi_fenics.engines.svi.training import State, Training
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.linalg.devices import find_device

WEIGHTS_PER_THREAD = 10_000_000


def run(
    model: Discretisation,
    seed: int,
    progress: Callable[[str, float], None],
    *,
    steps: int | None = None,
    device: str = "auto",
    preset: str = "default",
    start: str = "cold",
    checkpoint: str | PathLike[str] | None = None,
) -> tuple[Discretisation, MeshEstimate]:
    """Infer by stochastic variational inference.

    Args:
        model: The problem on its mesh.
        seed: Of every random draw.
        progress: Called with the stage's name and the share of it that is done.
        steps: The most to take, those of a resumed run included.
        device: ``"auto"``, ``"cpu"`` or ``"cuda"``.
        preset: ``"default"``, or ``"paper"`` for the paper's sizes and schedule.
        start: ``"cold"``, or ``"newton"`` to start from that engine's solution.
        checkpoint: A file to keep the run in, and to resume it from if the file exists.
    """
    require_one_rank(model.cells.comm)
    if start not in ("cold", "newton"):
        raise InputError(f"Unknown start {start!r}. SVI starts cold, or from newton.")
    if steps is not None and not (isinstance(steps, int) and steps >= 1):
        raise InputError(f"The number of steps must be a whole number of at least 1, not {steps!r}.")
    where, plan = find_device(device), choose(preset, model.operators.size * len(model.loadings), cold=start == "cold")
    if where.type not in ("cpu", "cuda"):
        raise InputError(f"SVI runs on the devices cpu and cuda, not on {device!r}.")
    check_scope(model, published=plan.published)
    steps, settings = steps or plan.steps, {"preset": preset, "start": start, "device": where.type}
    store = None if checkpoint is None else Checkpoint(checkpoint, model, settings | {"seed": seed})
    stored = store.load() if store else None

    progress("Starting", 0.0)
    model, guess = first_guess(
        store.model if store else model, seed, partial(progress, "Starting"), cold=start == "cold"
    )
    first, stepping, last = map(int, np.random.SeedSequence(seed).generate_state(3))
    generator = torch.Generator(where)
    with torch.enable_grad():
        q = Approximation(model, guess, plan, first, where, _dtype(guess))
        training, weights = Training(q, plan, stepping, generator), sum(p.numel() for p in q.parameters())
        if store and stored:
            _resume(training, plan, store, stored, steps)
        del stored
        with threads(1 + weights // WEIGHTS_PER_THREAD):
            finite = _train(training, plan, steps, store, progress)
            found = summarise(q, model, generator.manual_seed(last))
    if not found.finite:
        raise InputError(
            "The law gives a stress that is not a number near SVI's fields. Check its domain and the data's units, "
            "or start from the Newton engine."
        )

    progress("Judging", 0.0)
    estimate, record = judge(model, guess, found, q.units.scales, seed, converged=training.converged), training.record
    if not finite:
        stop = f"The ELBO stopped being finite. The result is the last good state, from step {record.step}."
        estimate.warnings.insert(0, stop)
    if store and store.from_first_release:
        estimate.warnings.append(first_release.WARNING)
    sizes = {"steps": record.step, "stage_ends": record.ends, "hidden": list(plan.hidden), "weights": weights}
    resolved: dict[str, object] = {
        **settings,
        **sizes,
        "network_share": found.network_share,
        "torch": str(torch.__version__),
    }
    return model, replace(estimate, history=training.history(), settings=resolved)


def _dtype(guess: Guess) -> torch.dtype:
    """Single precision, unless its rounding would show beside the noise."""
    finest = min(guess.noise(i).min() / abs(field).max() for i, field in enumerate(guess.state.fields))
    return torch.float32 if finest > 1e-5 else torch.float64


def _resume(training: Training, plan: Preset, store: Checkpoint, stored: State, steps: int) -> None:
    if store.version == 1:
        stored = stored | _since_version_1(training, plan)
    try:
        training.restore(stored | _on_this_basis(training, stored))
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise store.refusal("does not hold the arrays that this release needs") from error
    if training.record.step > steps:
        raise store.refusal(f"is at step {training.record.step}, past the {steps} asked for")


def _on_this_basis(training: Training, stored: State) -> State:
    """The arrays to replace, if the checkpoint's machine gave the means a basis of another size.

    Round-off decides whether a node that lies on a knot of that basis brings in the next knot too.
    The stored mean then becomes the origin. An earlier release kept no mean, which so starts again.
    """
    fresh, offset, origin = training.state(), "q/normals.offset", "q/normals.origin"
    if stored[offset].shape == fresh[offset].shape:
        return {}
    on_basis = {name: values for name, values in fresh.items() if values.shape == fresh[offset].shape}
    if any(stored[name].shape != stored[offset].shape for name in on_basis):
        raise ValueError("The stored arrays are not on one basis.")
    return on_basis | {origin: stored.get("mean", stored[origin])}


def _since_version_1(training: Training, plan: Preset) -> State:
    """The first values of the arrays that version 1 lacks, or holds in other units."""
    if plan.published:  # A second phase soon learns λ again.
        return {"q/law_precisions.squares": training.q.law_precisions.squares.cpu().numpy()}
    links = "q/normals.links.", f"adam/{len(list(training.q.parameters())) - 1}/"
    return {name: values for name, values in training.state().items() if name.startswith(links)}


def _train(
    training: Training, plan: Preset, steps: int, store: Checkpoint | None, progress: Callable[[str, float], None]
) -> bool:
    def report(state: State) -> None:
        if store:
            store.offer(state)
        record = training.record
        progress(f"Fitting, step {record.step:,}", max(record.stage / len(plan.stages), record.step / steps))

    finite = training.run(steps, report)
    if store:
        store.save(training.state())
    return finite
