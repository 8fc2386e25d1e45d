"""Stiffness from measured displacements, with credible intervals and a map of where the law fails.

The names in ``__all__`` are the public interface. They load on first use, so importing the package is quick and
changes no global state.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Balance": "model.law",
    "Boundary": "model.problem",
    "Experiment": "model.problem",
    "InputError": "errors",
    "Law": "model.law",
    "LoadCell": "model.problem",
    "Meshing": "model.problem",
    "Observations": "model.observations",
    "Parameter": "model.law",
    "Posterior": "api",
    "Problem": "model.problem",
    "Reference": "model.problem",
    "compare": "comparison",
    "infer": "api",
    "load": "api",
    "read": "io.readers",
    "torch_operators": "engines.svi.operators",
}
__all__ = [*_HOMES, "laws"]


def __getattr__(name: str) -> Any:
    if name == "laws":
        return import_module(".model.laws", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
