"""One experiment's terms of the posterior, linearised.

With the law's error eliminated, minus the log posterior holds, for the field u and the parameters m,

    ½ |y − u|² / σ²  +  ½ |W ω L f|²  +  ½ uᴴ P u,        f = div law(∇u, m) + ρω² u.

L is the curl if there is a pressure, which it removes, and otherwise the identity. ``ω = taper / (stiffness · √V)``
acts on voxels, where V is the variance of the law's error as a strain. W acts on the spectrum, and turns L f back into
the size of the stress error that would cause it. P keeps the field inside the band, and damps its divergence if
there is a pressure.
"""

from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.spectral import BAND, Table
from mevi_fenics.backends.voxel.state import State

GRAIN = 0.5
"""The law's least error, as a strain, over the noise's deviation a spacing. The solver's iterations grow as its
inverse, whereas the data can hardly tell a smaller error from none."""
LONGEST = 0.15
"""The wavenumber, in radians a spacing, below which the balance gains no further weight."""
SOLENOIDAL = 0.3
"""The precision of a change of volume under a law with a pressure, over the data's. It is weak, since measured fields
do swell a little, by a compression wave or the slices' timing. Held tighter, that passes for one component's noise."""
NEAR = 2.5
"""The deviation, in voxels, of the neighbourhood whose stress an error is relative to."""


class VoxelBalance:
    """The terms at a state. Stresses are in units of `scale`. Methods take and give arrays of the solver's device.

    Attributes:
        scan: The data.
        scale: The typical stiffness.
        strain: On the box, in NumPy, as are the next five.
        stress: The law's.
        stiffness: Smoothed.
        size: The mean square of a real component of the stress near by, as a strain.
        variance: V.
        information: (parameters, ...), roughly what the balance tells of each voxel's parameters.
        mean_tangent: (fluxes, fluxes), the real part of the law's tangent over the specimen.
        wavenumber: That of a shear wave, or 0.
    """

    def __init__(self, model: Model, state: State, number: int) -> None:
        self.model, self.scan, self._spectral = model, model.scans[number], model.spectral
        scan, grid, xp, n = self.scan, model.grid, model.xp, len(model.basis)
        self.strain = model.strain(scan, state.fields[number])
        response = model.material(self.strain, scan.unit, state.parameters, scan.experiment.frequency, model.known)
        self.scale = float(np.median(response.stiffness[grid.mask]))
        self.stress, self.stiffness = response.stress / self.scale, response.stiffness / self.scale
        if scan.inertia:
            self.stiffness = blur(self.stiffness, 1.0)
        self.sensitivity = response.sensitivity / self.scale
        self.inertia = scan.inertia / self.scale
        mean = _mean(model, response.tangent) / self.scale
        shear, longitudinal = _moduli(model, mean)
        self.mean_tangent = mean.real
        self.wavenumber = float(np.sqrt(self.inertia / abs(shear)))

        power = (abs(response.stress / response.stiffness) ** 2).sum(0) / (n * model.parts)
        self.size = grid.pool(power, NEAR, grid.taper)
        noise = state.noise[number].astype(np.float32)
        self.grain = GRAIN**2 * float(np.mean(noise**2))
        self.variance = self.grain + (np.float32(state.floor) + state.excess) * self.size
        self.weight = scan.taper / (self.stiffness * np.sqrt(self.variance))
        self.precision = scan.weights * state.trust[number] / noise[:, None, None, None] ** 2
        self.information = self.weight**2 * (abs(self.sensitivity) ** 2).sum(1) * (0.1 if model.pressure else 0.3)

        scaled = {id(entry): entry / self.scale for entry in response.tangent.values()}
        self._tangent = Table({place: scaled[id(entry)] for place, entry in response.tangent.items()}, (n, n), xp)
        self._cotangent = self._tangent.adjoint()
        self._sensitivity, self._weight, self._precision = map(xp.put, (self.sensitivity, self.weight, self.precision))
        self._symbols(float(np.mean(noise**2)), shear, longitudinal)
        self._field = xp.put(state.fields[number])
        unbalanced = self._unbalanced(xp.put(self.stress.copy()), self._field)
        # The error is relative to the modulus, as in the direct solver. Otherwise the fit would gain by softening, and
        # would take whatever is sharp in a measured field, such as slip at a membrane, for short waves.
        self._relative = 1 * unbalanced
        # In a wave that holds for whatever else stiffens the law, or the fit would gain by lowering the loss factor.
        squares = _inner(self.stress, self.stress) + 1e-30
        self._growths = [xp.put(_inner(self.stress, s) / squares) for s in self.sensitivity[1:] if scan.inertia]
        self.residual = self._whitened(unbalanced)

    @property
    def points_per_wavelength(self) -> float:
        """The voxels in a shear wavelength along the coarsest axis. It is huge in a static test."""
        grid = self.model.grid
        longest = np.linalg.norm(grid.steps, axis=1).max() / grid.spacing
        return 2 * np.pi / (self.wavenumber * longest + 1e-30)

    def stress_change(self, field: Any, parameters: Any) -> Any:
        """The change of the law's stress under these changes of the field's spectrum and the parameters."""
        stress = self._tangent(self._spectral.ifft(self._spectral.strain(field), spent=True))
        for sensitivity, change in zip(self._sensitivity, parameters, strict=True):
            for component, slope in zip(stress, sensitivity, strict=True):
                component += slope * change
        return stress

    def forward(self, field: Any, parameters: Any) -> Any:
        """The change of the whitened residual."""
        unbalanced = self._unbalanced(self.stress_change(field, parameters), field)
        growths = zip(self._growths, parameters[1:], strict=False)
        unbalanced -= self._relative * (parameters[0] + sum(growth * change for growth, change in growths))
        return self._whitened(unbalanced)

    def backward(self, residual: Any) -> tuple[Any, list[Any]]:
        """The adjoint of `forward`."""
        spectral = self._spectral
        tested, force, virtual = self._tests(residual)
        parameters = [_inner(sensitivity, virtual) for sensitivity in self._sensitivity]
        relative = _inner(self._relative, tested)
        for parameter, growth in zip(parameters, [1, *self._growths], strict=False):
            parameter -= growth * relative
        force *= self.inertia
        force -= spectral.divergence(spectral.fft(self._cotangent(virtual), spent=True))
        return force, parameters

    def score(self, residual: Any) -> Any:
        """The gradient of ``½ |residual|²`` by an error of the stress."""
        return self._tests(residual)[2]

    def of_stress(self, stress: Any) -> Any:
        """The whitened residual that an error of the stress causes. It is the adjoint of `score`."""
        return self._whitened(self._unbalanced(1 * stress, 0))

    def field_product(self, field: Any) -> Any:
        """The product of a field with the precision that the data and P give it."""
        spectral = self._spectral
        values = spectral.ifft(field)
        values *= self._precision
        product = spectral.fft(values, spent=True)
        product += spectral.split(field, *self._prior)
        return product

    def field_gradient(self) -> Any:
        """The gradient of the data's term and of P's, at the state."""
        measured = self.model.xp.put(self.precision * self.scan.values)
        return self.field_product(self._field) - self._spectral.fft(measured)

    def kicks(self, rng: np.random.Generator) -> tuple[np.ndarray, Any, Any]:
        """Unit normals for the data and for the residual; and what those of the data and of P add to a right side."""
        spectral, put = self._spectral, self.model.xp.put
        noise, error, free = (spectral.white(rng) for _ in range(3))
        prior = spectral.split(spectral.fft(put(free)), *(symbol**0.5 for symbol in self._prior))
        return noise, spectral.fft(put(error)), spectral.fft(put(np.sqrt(self.precision) * noise)) + prior

    def precondition(self, field: Any) -> Any:
        """The inverse of the field's block in a uniform solid with no edge, where it is diagonal in k."""
        return self._spectral.split(field, *self._inverse)

    def _unbalanced(self, stress: Any, field: Any) -> Any:
        """L f. The stress is overwritten."""
        spectral = self._spectral
        force = spectral.divergence(spectral.fft(stress, spent=True))
        force += self.inertia * field
        return spectral.ifft(spectral.curl(force) if self.model.pressure else force, spent=True)

    def _whitened(self, unbalanced: Any) -> Any:
        """``W ω`` times L f, which is overwritten."""
        unbalanced *= self._weight
        return self._filtered(self._spectral.fft(unbalanced, spent=True))

    def _filtered(self, spectrum: Any) -> Any:
        return self._filter[0] * spectrum if self.model.pressure else self._spectral.split(spectrum, *self._filter)

    def _tests(self, residual: Any) -> tuple[Any, Any, Any]:
        """The residual carried back to L f, to the spectrum of f, and to the stress."""
        spectral = self._spectral
        tested = spectral.ifft(self._filtered(residual), spent=True)
        tested *= self._weight
        force = spectral.curl(spectral.fft(tested)) if self.model.pressure else spectral.fft(tested)
        return tested, force, spectral.ifft(spectral.strain(-force), spent=True)

    def _symbols(self, noise: float, shear: complex, longitudinal: complex) -> None:
        """W, P and the preconditioner, each across and along the wavevector."""
        model, host, mask = self.model, self.model.host, self.model.grid.mask
        squares, shifted = host.squares, host.squares + max(self.wavenumber, LONGEST) ** 2
        across = np.sqrt(2) * host.passed / (shifted if model.pressure else np.sqrt(shifted))
        along = across * (0 if model.pressure else min(1, 2 * abs(shear / longitudinal)))
        band = (np.minimum((host.radians / BAND) ** 16, 1e4) + 1e-4 * squares**2) / noise
        prior = band, band + (SOLENOIDAL * squares / noise if model.pressure else 0)
        weight = np.mean((self.weight * self.stiffness)[mask] ** 2) / np.mean(self.scan.taper[mask] ** 2)
        inverse = []
        for modulus, whitening, held in zip((shear, longitudinal), (across, along), prior, strict=True):
            # The modulus varies, which blurs the resonance.
            force = abs(modulus * squares - self.inertia) ** 2 + (0.3 * self.inertia) ** 2
            balance = weight * whitening**2 * force * (squares if model.pressure else 1)
            inverse.append(1 / (self.precision[:, mask].mean() + held + balance))
        self._filter, self._prior, self._inverse = (
            [model.xp.put(symbol) for symbol in pair] for pair in ((across, along), prior, inverse)
        )


def _inner(one: Any, other: Any) -> Any:
    """The real inner product of two stacks of fields, by voxel."""
    total = one[0].conj() * other[0]
    for first, second in zip(one[1:], other[1:], strict=True):
        total += first.conj() * second
    return total.real


def _mean(model: Model, tangent: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
    """The mean of a tangent over the specimen, as a matrix."""
    mean = np.zeros((len(model.basis),) * 2, complex)
    for place, entry in tangent.items():
        mean[place] = entry[model.grid.mask].mean()
    return mean


def _moduli(model: Model, mean: np.ndarray) -> tuple[Any, Any]:
    """The moduli of shear and of longitudinal waves in the isotropic solid that is nearest to the `mean` tangent."""
    tensor = np.einsum("ab,aij,bkl->ijkl", mean, model.basis, model.basis)
    bulk, whole = np.einsum("iikk", tensor), (np.einsum("ijij", tensor) + np.einsum("ijji", tensor)) / 2
    shear = (whole - bulk / 3) / 10
    return complex(shear), complex(bulk / 9 + 4 * shear / 3)
