"""A simulation whose data are a scanner's files."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.forward import Material, Solution
from mevi_fenics.io.case import Case, sources
from mevi_fenics.io.readers.naming import lengths
from mevi_fenics.io.units import Units
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Problem
from mevi_fenics.synthetic import files, specimen, truth
from mevi_fenics.synthetic.scanning import lattice, pulse, scanner, steady
from mevi_fenics.synthetic.simulation import Simulation, case_of
from mevi_fenics.synthetic.spec import MovieTable, ScanTable, Spec

_PHASE, _MAGNITUDE, _MOVIE = "phase.nii.gz", "magnitude.nii.gz", "movie.mat"


def solved(spec: Spec, path: Path, units: Units, materials: list[Material], solution: Solution | None) -> "Recording":
    """The recording of a finite element solution, or with none, of the spec's drivers or push."""
    field: Any = solution
    if field is None:
        cells = lattice.Lattice(specimen.extent(spec), tuple(spec.mesh.vertices or ()))
        density = units.number(spec.specimen.density or 0, "density", "density")
        frequency = _frequency(spec, units)
        if spec.push and spec.movie:
            times = _times(spec.movie, units)
            field = pulse.solve(spec.push, cells, materials, density, frequency, times, spec.movie.quantity)
        else:
            field = steady.solve(spec, cells, materials, density * (2 * np.pi * frequency) ** 2)
    return Recording(spec, path, units, materials, field)


@dataclass(frozen=True, eq=False)
class Recording(Simulation):
    """A simulated MR scan or movie. Its observations are what `read_waves` makes of its files."""

    @property
    def observations(self) -> Observations:
        """The amplitudes at the first frequency. `problem` has all."""
        return self._waves[0]

    def problem(self) -> Problem:
        """The inverse problem of the case file that `write` would give."""
        return self._case_in(self.path.parent).problem(self._waves)

    def truth(self) -> dict[str, np.ndarray]:
        """Columns by pixel with a signal: its place, ``modulus``, ``invalid`` and ``loss_factor``."""
        points = self._pixels.reshape(-1, self._pixels.shape[-1])[self._signal.ravel() > 0]
        numbers = lattice.numbers(self.materials, points)
        case = self._case_in(self.path.parent)
        spanned = np.array(self._pixels.shape[: points.shape[1]]) > 1
        points = points[:, spanned]
        tested = case.law(case.tables.material.law, self._pixels.shape[-1])
        invalid = truth.are_invalid(self.materials, [region.invalid for region in self.spec.region], tested)[numbers]
        moduli = lattice.complex_moduli(self.materials)[numbers]
        places = dict(zip("xyz", points.T * (self._to_mm if self.spec.scan else 1), strict=False))
        modulus = np.where(invalid, np.nan, moduli.real)
        return places | {"modulus": modulus, "invalid": invalid.astype(int), "loss_factor": moduli.imag / moduli.real}

    def stresses(self) -> dict[str, np.ndarray]:
        """There are none, since a scanner's amplitudes have no scale."""
        raise InputError("A simulated scan or movie has no stresses, since its amplitudes have no scale.")

    def write(self, folder: str | Path) -> list[str]:
        """Write the images, the truth and a case file. Returns the names of edited files that were kept."""
        case = self._case_in(Path(folder).resolve()).as_toml(folder, heading=self._heading)
        return files.write(Path(folder), {**self._files, "truth.csv": files.csv(self.truth()), "case.toml": case})

    @cached_property
    def _waves(self) -> list[Observations]:
        with tempfile.TemporaryDirectory() as folder:
            files.write(Path(folder), self._files)
            return sources.read(self._case_in(Path(folder)).tables.data[0], sources.Folder(Path(folder)))

    @cached_property
    def _files(self) -> dict[str, bytes]:
        if self.spec.scan is not None:
            return self._scan(self.spec.scan)
        assert self.spec.movie is not None
        return {_MOVIE: self._movie(self.spec.movie)}

    @cached_property
    def _pixels(self) -> np.ndarray:
        """(i, j, k, gdim) coordinates. An axis with one pixel has it in the middle of the box."""
        spec, gdim = self.spec, self._gdim
        grid, box = spec.sampling.grid or spec.mesh.vertices or [], spec.sampling.box or spec.specimen.box
        if box is None or not len(grid) == len(box[0]) == len(box[1]) == gdim or min(grid[:2]) < 2 or min(grid) < 1:
            raise InputError(f"[sampling] needs a grid and a box in {gdim}D, as in grid = {[32] * gdim}.")
        lines = [np.linspace(a, b, n) if n > 1 else [(a + b) / 2] for a, b, n in zip(*box, grid, strict=True)]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(*[*grid, 1][:3], gdim)

    @cached_property
    def _exact(self) -> np.ndarray:
        """(i, j, k, directions or frames), with NaN outside the specimen."""
        values = self.solution.at(self._pixels.reshape(-1, self._gdim)).reshape(*self._pixels.shape[:3], -1)
        if np.isnan(values).all():
            raise InputError("No point of the sampling grid lies in the specimen. Check the sampling's box.")
        return values if self.spec.push else values[..., [self._axes.index(axis) for axis in self._directions]]

    @cached_property
    def _signal(self) -> np.ndarray:
        inside = np.isfinite(self._exact).all(axis=-1)
        signal = np.zeros(inside.shape)
        numbers = lattice.numbers(self.materials, self._pixels[inside])
        signal[inside] = np.array([region.signal for region in self.spec.region])[numbers]
        if not signal.any():
            raise InputError("No sampled point lies in a region with a signal.")
        return signal

    @property
    def _gdim(self) -> int:
        return len(self.spec.mesh.vertices or ()) or self.solution.centres.shape[1]

    @property
    def _axes(self) -> str:
        return "z" if self.materials[0].law.balance.kinematics == "gradient" else "xyz"[: self._gdim]

    @property
    def _directions(self) -> str:
        wanted = "".join(sorted(set(self.spec.sampling.components or self._axes)))
        if not set(wanted) <= set(self._axes):
            raise InputError(f"The sampled components are some of {self._axes!r}, not {wanted!r}.")
        return wanted

    @property
    def _to_mm(self) -> float:
        return lengths.factor(self.spec.specimen.length_unit, "mm")

    def _scan(self, scan: ScanTable) -> dict[str, bytes]:
        phase, magnitude = scanner.mr_images(np.nan_to_num(self._exact), self._signal, scan, self.spec.noise)
        corner, far = (np.append(self._pixels[end, end, end], 0)[:3] * self._to_mm for end in (0, -1))
        steps = (far - corner) / np.maximum(np.array(self._signal.shape) - 1, 1)
        affine = np.diag([*steps[:2] / scan.zero_filling, steps[2] or steps[0], 1])
        affine[:3, 3] = corner
        return {_PHASE: scanner.nifti(phase, affine), _MAGNITUDE: scanner.nifti(magnitude, affine)}

    def _movie(self, movie: MovieTable) -> bytes:
        """With a vector for each coordinate, and an array for each direction. A push's depth is called z."""
        times, letter = _times(movie, self.units), "v" if movie.quantity == "velocity" else "u"
        exact = np.where(self._signal[..., None] > 0, self._exact, np.nan)
        if self.spec.push:
            frames, directions, axes = exact[..., None, :] / np.nanmax(np.abs(exact)), "z", "xz"
        else:
            omega = 2 * np.pi * _frequency(self.spec, self.units)
            amplitudes = exact * (1j * omega if movie.quantity == "velocity" else 1)
            frames = (amplitudes[..., None] * np.exp(1j * omega * times)).real
            directions, axes = self._directions, "xyz"[: self._gdim]
        frames = scanner.noisy_frames(frames.reshape(*frames.shape[:3], -1), self.spec.noise).reshape(frames.shape)
        lines = (self._pixels[:, 0, 0, 0], self._pixels[0, :, 0, 1], self._pixels[0, 0, :, -1])
        arrays = dict(zip(axes, lines, strict=False)) | {"t": times * 1e3}
        for index, axis in enumerate(directions):
            arrays[letter + axis] = frames[..., index, :].squeeze().astype(np.float32)
        return scanner.mat(arrays)

    def _case_in(self, folder: Path) -> Case:
        """The case for files in this folder."""
        spec, material = self.spec, {}
        if spec.scan is not None:
            data = {"file": str(folder / _PHASE), "magnitude": str(folder / _MAGNITUDE), "quantity": "phase"}
            return case_of(spec, self.path, data | {"axis_order": "xyztc", "components": self._directions})
        assert spec.movie is not None
        order = "xzt" if spec.push else "xyt" if self._signal.shape[2] == 1 else "xyzt"
        keys: dict[str, Any] = {"file": str(folder / _MOVIE), "quantity": spec.movie.quantity, "axis_order": order}
        keys |= {"length_unit": spec.specimen.length_unit, "time_unit": "ms"}
        if spec.push:
            keys["frequency"] = None
            material = {"dispersion": "kelvin_voigt", "reference_frequency": spec.specimen.frequency}
        return case_of(spec, self.path, keys, material)


def _frequency(spec: Spec, units: Units) -> float:
    if (frequency := units.number(spec.specimen.frequency or 0, "frequency", "frequency")) <= 0:
        raise InputError("The specimen's frequency must be positive.")
    return frequency


def _times(movie: MovieTable, units: Units) -> np.ndarray:
    if (rate := units.number(movie.frame_rate, "frequency", "frame_rate")) <= 0:
        raise InputError("The movie's frame_rate must be positive.")
    return np.arange(1, movie.frames + 1) / rate
