"""Sizes and schedules."""

from dataclasses import dataclass
from typing import NamedTuple

from mevi_fenics.errors import InputError

FIRST_ERROR, FIRST_JUMP = 0.1, 0.04
"""The deviations of a relative stress error and of a jump in a cold start's first phase. Were the jumps as loose as
the law, a wild modulus would take up the law's error, and the second phase is slow to undo that."""


class Stage(NamedTuple):
    """A stretch of steps at one learning rate.

    Attributes:
        rate: Adam's.
        held: Whether λ is held. These stages are the first phase.
        until: The step that it ends at, or None to end when the ELBO stops rising.
    """

    rate: float
    held: bool = False
    until: int | None = None


@dataclass(frozen=True, kw_only=True)
class Preset:
    """How to run.

    Attributes:
        published: Whether the model and q are the paper's. Otherwise q has links, and θ too is held in the first phase.
        hidden: The widths of both networks' hidden layers.
        rank: Of each covariance's low-rank part.
        samples: Draws in a step, as pairs of opposite sign.
        weights: Weight functions drawn for each experiment in a step, or None for all.
        precision: λ in a cold start's first phase.
        easing: The first steps of the second phase, over which λ and θ are set free. Freed at once, they would
            freeze the first phase's blur into terraces.
        tightening: The first steps, over which the balance's tolerance falls to its final value.
        stages: The schedule.
        span: The steps over which the ELBO is averaged to see whether it still rises.
        steps: The most to take, unless the user says.
    """

    published: bool
    hidden: tuple[int, ...]
    rank: int
    samples: int
    weights: int | None
    precision: float
    easing: int
    tightening: int
    stages: tuple[Stage, ...]
    span: int
    steps: int


def choose(name: str, unknowns: int, *, cold: bool) -> Preset:
    """A preset for fields with this many values in all."""
    if name == "paper":
        stages = (
            Stage(rate, held=True, until=end) for rate, end in ((3e-4, 200_000), (1e-4, 10**6), (3e-5, 2 * 10**6))
        )
        return Preset(
            published=True,
            hidden=(2000,) * 3,
            rank=10,
            samples=10,
            weights=250,
            precision=1e6,
            easing=0,
            tightening=0,
            stages=(*stages, Stage(3e-5)),
            span=100_000,
            steps=5_000_000,
        )
    if name != "default":
        raise InputError(f"Unknown preset {name!r}. The presets are default and paper.")
    rates = (1e-2, 3e-3, 1e-3, 3e-4) if cold else (1e-2, 3e-3, 1e-3)
    return Preset(
        published=False,
        hidden=(16 if unknowns < 2000 else 32,) * 3,
        rank=10,
        samples=4,
        weights=None,
        precision=FIRST_ERROR**-2,
        easing=3000 * cold,
        tightening=1000 * cold,
        stages=(Stage(rates[0], held=True, until=500), *map(Stage, rates)),
        span=500,
        steps=50_000,
    )
