"""From a result to a card's text, with its units and the doubts about it."""

from os import PathLike
from pathlib import Path
from warnings import warn

from mevi_fenics import __version__
from mevi_fenics.api import Posterior, load
from mevi_fenics.cards.abaqus import abaqus, calculix
from mevi_fenics.cards.febio import febio
from mevi_fenics.cards.ls_dyna import ls_dyna
from mevi_fenics.cards.materials import card_of
from mevi_fenics.errors import InputError
from mevi_fenics.io.results import swap
from mevi_fenics.io.units import size
from mevi_fenics.report import words
from mevi_fenics.result.records import Summary

PROGRAMS = {
    "abaqus": ("Abaqus", abaqus),
    "calculix": ("CalculiX", calculix),
    "ls-dyna": ("LS-DYNA", ls_dyna),
    "febio": ("FEBio", febio),
}
_MARK = "A material card by mevi_fenics"


def export(result: Posterior | str | PathLike[str], to: str, *, unit: str | None = None) -> str:
    """The text of a material card with a result's law, and the posterior means of its constants.

    If the law was not shown to hold, or the fit did not converge, the card says so and a warning is
    given.

    Args:
        result: A posterior, or the folder of a stored one. Its law is a built-in one, with uniform
            priors.
        to: ``"abaqus"``, ``"calculix"``, ``"ls-dyna"`` or ``"febio"``.
        unit: The unit of stress in the card, such as ``"MPa"``. The default is the result's.

    Raises:
        InputError: If the program has no such law, or the result has a map or a relative modulus.

    Example:
        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((16, 10)).reshape(2, -1).T
        >>> values = np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4)
        >>> data = mevi.Observations(points, values)
        >>> pulled = mevi.Experiment(data, load_cell=mevi.LoadCell(9, axis=0, edge_margin=0))
        >>> law = mevi.laws.plane_stress(0.3, prior="uniform")
        >>> posterior = mevi.infer(mevi.Problem(law, pulled, thickness=1))
        >>> mevi.export(posterior, "abaqus").splitlines()[-3:]
        ['*MATERIAL, NAME=PLANE_STRESS', '*ELASTIC', '..., 0.3']
    """
    if not isinstance(result, Posterior | str | PathLike):
        given = type(result).__name__
        raise InputError(f"export takes a Posterior or a result's folder, not {given}.")
    summary = (result if isinstance(result, Posterior) else load(result)).summary
    text = card_text(summary, to, unit)
    for doubt in doubts(summary):
        warn(doubt, stacklevel=2)
    return text


def card_text(summary: Summary, to: str, unit: str | None) -> str:
    """`export` of a summary, with no warning."""
    if to not in PROGRAMS:
        raise InputError(f"Unknown program {to!r}. Cards are written for {', '.join(PROGRAMS)}.")
    if summary.modulus_unit == "relative":
        cure = "Infer again with a force."
        raise InputError(f"This result's modulus is relative, and a card needs its size. {cure}")
    factor = 1.0
    if unit:
        own_size = size(summary.modulus_unit, "stress", "The result's unit")
        factor = own_size / size(unit, "stress", "unit")
    card = card_of(summary, factor)
    card.notes[:0] = _heading(summary, card.law, unit)
    program, writer = PROGRAMS[to]
    lines = writer(card)
    if lines is None:
        others = [name for name, (_, other) in PROGRAMS.items() if other(card) is not None]
        cure = f"A card can be written for {', '.join(others)}."
        raise InputError(f"{program} has no law like {card.law}. {cure}")
    return "\n".join([*lines, ""])


def _heading(summary: Summary, law: str, unit: str | None) -> list[str]:
    """A card's first notes: its origin, its units, and every doubt and warning."""
    data = words.subject(summary)[0] or "data"
    lengths = f", lengths in {summary.length_unit}" if summary.length_unit else ""
    notes = [
        f"{_MARK} {__version__}.",
        f"The law {law}, fitted to {data}. The values are posterior means.",
        f"Stresses are in {unit or summary.modulus_unit}{lengths}, and times in s.",
    ]
    for doubt in doubts(summary):
        notes.append(f"WARNING: {doubt}")
    for warning in summary.warnings:
        notes.append(f"Of the fit: {warning}")
    return notes


def doubts(summary: Summary) -> list[str]:
    """Why a card of this result may mislead.

    There are no doubts if the law is supported and its constants are identified.
    """
    is_supported = words.outcome(summary) == "supported"
    return ([] if is_supported else words.headlines(summary)) + words.not_identified(summary)


def write(path: Path, text: str) -> None:
    """Put a card in a file. An earlier card is replaced, and any other file is refused."""
    if path.exists():
        with path.open("rb") as file:
            first_lines = file.readline(200) + file.readline(200)
        if _MARK.encode() not in first_lines:
            cure = "Choose another file."
            raise InputError(f"{path} is not a material card, and would be lost. {cure}")
    path.parent.mkdir(parents=True, exist_ok=True)
    swap.replace_file(path, text.encode())
