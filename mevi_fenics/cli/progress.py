"""Progress: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mevi_fenics.cli import ranks
from mevi_fenics.model.problem import MOST_FRAMES, Problem

QUIET_SECONDS = 60.0
"""The time between two lines in a log, so that a short run writes none."""
MANY_VALUES = 100_000
"""The measured real numbers from which a fit may take minutes on one core."""


def announce(problem: Problem, options: Mapping[str, Any]) -> None:
    """Say so if a run may take minutes, and name the flags that would shorten it."""
    if options.get("quick") or not ranks.is_root():
        return
    counts = []
    for experiment in problem.experiments:
        values = experiment.data.values
        counts.append(values.size * (2 if np.iscomplexobj(values) else 1))
    fitted = sum(sorted(counts)[-MOST_FRAMES:] if problem.series else counts)
    if options.get("engine") == "svi":
        print("SVI will take minutes or more. --steps limits it, and --engine newton is faster.", file=sys.stderr)
    elif fitted >= MANY_VALUES:
        print(f"A fit of {fitted:,} values may take minutes. --thin 2 or --crop shortens it.", file=sys.stderr)


@contextmanager
def bar() -> Iterator[Callable[[str, float], None] | None]:
    """Gives the callback that moves the bar, or None on a rank that does not print."""
    if not (sys.stderr.isatty() and ranks.is_root()):
        yield _logger() if ranks.is_root() else None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("starting", total=None)
        # A task that reaches its total stops its clock, and a later stage may follow.
        yield lambda stage, fraction: display.update(task, description=stage, total=1, completed=min(fraction, 0.999))


def _logger() -> Callable[[str, float], None]:
    begun = last = time.monotonic()

    def log(stage: str, fraction: float) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= QUIET_SECONDS:
            last = now
            print(f"{(now - begun) / 60:.0f} min: {stage}, {fraction:.0%}", file=sys.stderr, flush=True)

    return log
