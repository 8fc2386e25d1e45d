"""Progress through a run whose stages are not known beforehand. It never runs backwards."""

from collections.abc import Callable

type Report = Callable[[str, float], None]
"""Takes the name of a stage, and the share of the work that is done."""

STAGE_SHARE = 2 / 3
"""The share of what is left of a run that each new stage may take."""


def overall(report: Report | None) -> Report:
    """A callback that takes shares of single stages, and gives `report` shares of the whole run.

    A stage is known by its name up to any comma, so "Fitting, step 100" goes on with "Fitting".
    """
    current, begun, reached = "", 0.0, 0.0

    def advance(stage: str, share: float) -> None:
        nonlocal current, begun, reached
        name = stage.partition(",")[0]
        if name != current:
            current, begun = name, reached
        reached = max(reached, begun + (1 - begun) * STAGE_SHARE * min(share, 1))
        if report:
            report(stage, reached)

    return advance


def part_of(report: Report | None, begin: float, end: float, label: str = "") -> Report:
    """The callback for one of several runs, which fills the shares from `begin` to `end`."""

    def advance(stage: str, share: float) -> None:
        if report:
            report(label + stage, begin + (end - begin) * share)

    return advance
