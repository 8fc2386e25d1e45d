"""A progress bar, for terminals only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mevi_fenics.cli import ranks


@contextmanager
def bar() -> Iterator[Callable[[str, float], None] | None]:
    """Gives the callback that moves the bar, or None where no one would see it."""
    if not (sys.stderr.isatty() and ranks.is_root()):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("starting", total=None)
        # A task that reaches its total stops its clock, and a later stage may follow.
        yield lambda stage, fraction: display.update(task, description=stage, total=1, completed=min(fraction, 0.999))
