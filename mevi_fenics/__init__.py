"""Stiffness from measured displacements, with credible intervals and a map of where the law fails.

The names in ``__all__`` are the public interface. They load on first use, so importing the package
is quick and changes no global state.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "Balance": "model.law",
    "Boundary": "model.problem",
    "Change": "planting.change",
    "Comparison": "comparison",
    "Experiment": "model.problem",
    "InputError": "errors",
    "Law": "model.law",
    "LoadCell": "model.problem",
    "Meshing": "model.problem",
    "Observations": "model.observations",
    "Parameter": "model.law",
    "Planting": "planting.running",
    "Posterior": "api",
    "Problem": "model.problem",
    "Reference": "model.problem",
    "Roi": "model.roi",
    "combine": "combining",
    "compare": "comparison",
    "export": "cards.exporting",
    "infer": "api",
    "load": "api",
    "load_operators": "engines.svi.operators",
    "plant": "planting.running",
    "read": "io.readers",
    "read_case": "io.case",
    "read_directions": "io.case.fibres",
    "read_mesh": "io.meshes",
    "read_roi": "io.case.rois",
    "read_series": "io.readers",
    "read_waves": "io.scans",
    "torch_operators": "engines.svi.operators",
}
_MODULES = {"forward": "fem.forward", "laws": "model.laws", "synthetic": "synthetic"}
_NEED_DOLFINX = {"forward", "read_mesh"}
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _NEED_DOLFINX:
        import_module(".fem.runtime", __name__).require_dolfinx()
    module = import_module(f".{(_HOMES | _MODULES)[name]}", __name__)
    return module if name in _MODULES else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)
