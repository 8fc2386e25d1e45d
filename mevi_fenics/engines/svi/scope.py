"""The problems that SVI does not take."""

from collections.abc import Iterator

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.model.laws import has_pressure


def check_scope(model: Discretisation, *, published: bool) -> None:
    """Refuse such a problem before the work, in one sentence. `published` is whether the paper's model is asked for."""
    for reason in _reasons(model, published):
        raise InputError(reason)


def _reasons(model: Discretisation, published: bool) -> Iterator[str]:
    if model.law.update:
        yield f"SVI does not take the law {model.law.name}, which is an update in NumPy: use the Newton engine."
    if model.problem.series:
        yield "SVI does not take a series: use the Newton engine, or give SVI one frame."
    if has_pressure(model.law):
        yield (
            "SVI has no pressure, and so does not take an incompressible law: use the Newton engine, or a law with a "
            "Poisson ratio under 0.5."
        )
    # A force is no part of the bound. The result is scaled to it afterwards.
    for cell in (loading.experiment.load_cell for loading in model.loadings if loading.experiment.load_cell):
        if cell.readings.keys() != {"force"}:
            yield "SVI does not take a shear force or a moment: use the Newton engine."
        if cell.edge_margin:
            yield "SVI does not take an edge margin: use the Newton engine."
        if model.loaded:
            yield "SVI does not take a force beside inertia or a known load: give one, or use the Newton engine."
        if not model.material.proportional:
            yield "SVI takes a force only if the law's stress is proportional to its modulus: use the Newton engine."
    if published and not (model.loaded or model.reference.any()):
        yield (
            "The paper's model softens without limit unless inertia, a known load or a reference box sets the "
            "modulus's scale: give one, or use the default preset."
        )
