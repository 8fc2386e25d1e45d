"""Progress: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mevi_fenics.cli import ranks

QUIET_SECONDS = 60.0
"""The time between two lines in a log, so that a short run writes none."""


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
