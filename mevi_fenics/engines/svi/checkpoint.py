"""A run's state on disk: a NumPy archive of plain arrays, with a JSON header that says whose it is."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from time import monotonic
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mevi_fenics.engines.svi.archives import read_archive, write_archive
from mevi_fenics.engines.svi.first_release import as_first_released
from mevi_fenics.engines.svi.training import State
from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation

FORMAT_VERSION = 2
"""Version 1 has no links, and under the paper preset its λ is relative to each cell's modulus."""
INTERVAL = 5.0
"""The least time between two saves, in seconds. It grows so that saving takes at most a twentieth of a run."""


class Checkpoint:
    """The checkpoint of one problem under one set of settings.

    Attributes:
        version: The format of the file that was loaded.
        model: The problem as the run has it.
    """

    def __init__(self, path: str | os.PathLike[str], model: Discretisation, settings: Mapping[str, Any]) -> None:
        self._path, self._due, self.version, self.model = Path(path), 0.0, FORMAT_VERSION, model
        priors = [f"{p.name} {p.prior} {p.spread} {p.initial}" for p in model.law.parameters]
        self._header: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "settings": {**settings, "priors": priors},
            "problem": _signatures(model),
            "first_release": False,
        }

    @property
    def from_first_release(self) -> bool:
        """Whether `model` is now that of release 0.1.0, since the file's run began on it."""
        return bool(self._header["first_release"])

    def load(self) -> State | None:
        """The stored state, or None if there is no file.

        Raises:
            InputError: If the file is not this run's. It is left as it is.
        """
        if not self._path.exists():
            return None
        try:
            header, state = read_archive(self._path)
            self.version, reason = header["format_version"], self._difference(header)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile):
            reason = "is damaged, or is not an SVI checkpoint"
        if reason:
            raise self.refusal(reason)
        return state

    def refusal(self, reason: str) -> InputError:
        """The error for a file that cannot be resumed."""
        return InputError(
            f"The checkpoint {self._path} {reason}. It is untouched: delete it to start afresh, or write elsewhere."
        )

    def offer(self, state: State) -> None:
        """Save, if enough time has passed since the last save."""
        if monotonic() >= self._due:
            self.save(state)

    def save(self, state: State) -> None:
        """Replace the file whole, or not at all."""
        begun = monotonic()
        try:
            write_archive(self._path, self._header, state)
        except OSError as error:
            raise InputError(
                f"The checkpoint {self._path} could not be written ({error.strerror}). Any earlier one is whole. "
                "Make room, or choose another place, and run again."
            ) from error
        self._due = monotonic() + max(INTERVAL, 20 * (monotonic() - begun))

    def _difference(self, header: dict[str, Any]) -> str | None:
        if header["format_version"] not in range(1, FORMAT_VERSION + 1):
            return f"has format version {header['format_version']}, and this release reads up to {FORMAT_VERSION}"
        for name, value in self._header["settings"].items():
            if header["settings"][name] != value:
                return f"was made with {name} = {header['settings'][name]}, not {value}"
        if not self._is_ours(header) and (header["format_version"] == 1 or header.get("first_release")):
            self.model = as_first_released(self.model)
            self._header |= {"problem": _signatures(self.model), "first_release": True}
        return (
            None if self._is_ours(header) else "belongs to another problem: the data, noise, mesh, loads or law differ"
        )

    def _is_ours(self, header: dict[str, Any]) -> bool:
        ours, theirs = np.array(self._header["problem"]), np.array(header["problem"])
        return ours.shape == theirs.shape and not (abs(ours - theirs) > 1e-11 * ours[:, :1]).any()


def _signatures(model: Discretisation) -> list[list[float]]:
    return [_signature(array) for array in _definition(model)]


def _definition(model: Discretisation) -> Iterator[Any]:
    """Arrays that together define the problem. The law is known by its response to one strain."""
    ops, reference = model.operators, model.problem.reference
    probe = np.sin(np.arange(ops.size) ** 2.0)
    strain = ops.strain @ probe
    values = [p.unbounded(p.initial, np.log) + 0.1 if p.initial else 0.1 for p in model.law.parameters]
    yield from (model.cells.points, ops.divergence @ strain, model.reference, (reference and reference.modulus) or 0)
    strain, parameters = 0.05 * strain / abs(strain).max(), np.tile(values, (model.cells.count, 1))
    yield from model.material(strain, parameters)
    if any(parameter.prior == "regions" for parameter in model.law.parameters):
        yield model.groups
    for loading in model.loadings:
        yield from (loading.data.values, loading.observe @ probe, loading.tested, loading.forces, loading.inertia)
        yield 0 if loading.data.deviations is None else loading.data.deviations
        yield loading.experiment.noise is None
        if "dispersion" in model.law.constants:
            yield model.material(strain, parameters, loading.experiment.frequency).stress


def _signature(array: Any) -> list[float]:
    """Its norm and a projection. Unlike a hash, they survive another machine's rounding."""
    values = np.nan_to_num(np.ravel(array).astype(float))
    return [float(np.linalg.norm(values)), float(values @ np.cos(np.arange(len(values)) ** 2.0))]
