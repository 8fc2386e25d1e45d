"""One experiment's terms of the posterior, linearised.

With the law's error eliminated, minus the log posterior of the field u and the parameters m holds

    ½ |y − u|² / σ²  +  ½ |W ω L f|²  +  ½ uᴴ P u,        f = div law(∇u, m) + ρω² u.

L is the curl if there is a pressure, which it removes, and otherwise the identity.
``ω = taper / (stiffness · √V)`` acts on voxels, where V is the variance of the law's error as a
strain. W acts on the spectrum, and turns L f back into the size of the stress error that would
cause it. P keeps the field inside the band, and damps its divergence if there is a pressure.
"""

from typing import Any

import numpy as np

from mevi_fenics.backends.voxel.grid import blur
from mevi_fenics.backends.voxel.lens import VoxelLens
from mevi_fenics.backends.voxel.material import Response
from mevi_fenics.backends.voxel.model import Model
from mevi_fenics.backends.voxel.state import State
from mevi_fenics.backends.voxel.tables import Table, Term

GRAIN = 0.5
"""The law's least error, as a strain, over the noise's deviation a spacing. The solver's iterations
grow as its inverse, whereas the data can hardly tell a smaller error from none."""
LONGEST = 0.15
"""The wavenumber, in radians a spacing, below which the balance gains no further weight."""
SOLENOIDAL = 0.3
"""The precision of a change of volume under a law with a pressure, over the data's. It is weak,
since measured fields do swell a little, by a compression wave or the slices' timing. Held tighter,
that passes for one component's noise."""
NEAR = 2.5
"""The deviation, in voxels, of the neighbourhood whose stress an error is relative to."""


class VoxelBalance:
    """One experiment's terms at a state.

    Stresses are in units of `scale`. Methods take and give arrays of the solver's device.

    Attributes:
        scan: The data.
        field: Its spectrum at the state.
        lens: That of a static test, or None.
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
        self.strain, self.lens = model.strain(scan, state.fields[number]), None
        if number in state.lenses:
            self.lens = VoxelLens(model, scan, state.lenses[number])
            self.strain -= self.lens.strain
        frequency = scan.experiment.frequency
        response = model.material(self.strain, scan.unit, state.parameters, frequency, model.known)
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
        self.information = self.weight**2 * (abs(self.sensitivity) ** 2).sum(1) * model.seen_share

        self._law = self._linearised(response)
        self._force = self._spectral.divergence.plus(self.inertia)
        self._pull = self._spectral.strain.adjoint.plus(self.inertia)
        self._weight, self._precision = xp.put(self.weight), xp.put(self.precision)
        self.field = xp.put(state.fields[number])
        self._symbols(float(np.mean(noise**2)), shear, longitudinal)
        unbalanced = self._unbalanced(xp.put(self.stress.copy()), self.field)
        self._weighing, self._growths = self._relative_to_modulus(xp.get(unbalanced))
        self.residual = self._whitened(unbalanced)

    @property
    def points_per_wavelength(self) -> float:
        """The voxels in a shear wavelength along the coarsest axis. It is huge in a static test."""
        grid = self.model.grid
        longest = np.linalg.norm(grid.steps, axis=1).max() / grid.spacing
        return 2 * np.pi / (self.wavenumber * longest + 1e-30)

    def stress_change(self, field: Any, parameters: Any, optics: Any = None) -> Any:
        """The change of the law's stress, under changes of the spectrum, parameters and lens."""
        strain = self._spectral.ifft(self._spectral.strain(field), spent=True)
        if self.lens and optics is not None:
            strain -= self.lens.forward(optics)
        return self._law(strain, parameters)

    def forward(self, field: Any, parameters: Any, optics: Any = None) -> Any:
        """The change of the whitened residual."""
        unbalanced = self._unbalanced(self.stress_change(field, parameters, optics), field)
        stiffening = parameters[0]
        for growth, change in zip(self._growths, parameters[1:], strict=False):
            stiffening = stiffening + growth * change
        weighed = self._weighing(unbalanced, [stiffening])
        return self._filter(self._spectral.fft(weighed, spent=True))

    def backward(self, residual: Any) -> tuple[Any, Any, Any]:
        """The adjoint of `forward`."""
        spectral, fluxes = self._spectral, len(self.stress)
        stiffening, force, virtual = self._tests(residual)
        pulled = self._law.adjoint(virtual)
        parameters = pulled[fluxes:].real
        parameters[0] += stiffening
        for parameter, growth in zip(parameters[1:], self._growths, strict=False):
            parameter += growth * stiffening
        optics = -self.lens.backward(pulled[:fluxes]) if self.lens else None
        strain = spectral.fft(pulled[:fluxes], spent=True)
        return self._pull(strain, force), parameters, optics

    def score(self, residual: Any) -> Any:
        """The gradient of ``½ |residual|²`` by an error of the stress."""
        return self._tests(residual)[2]

    def of_stress(self, stress: Any) -> Any:
        """The whitened residual under an error of the stress, which is overwritten.

        It is the adjoint of `score`.
        """
        return self._whitened(self._unbalanced(stress, None))

    def field_product(self, field: Any) -> Any:
        """The product of a field with the precision that the data and P give it."""
        spectral = self._spectral
        values = spectral.ifft(field)
        values *= self._precision
        return self._prior(field, spectral.fft(values, spent=True))

    def field_gradient(self) -> Any:
        """The gradient of the data's term and of P's, at the state."""
        measured = self.model.xp.put(self.precision * self.scan.values)
        return self.field_product(self.field) - self._spectral.fft(measured)

    def kicks(self, rng: np.random.Generator) -> tuple[np.ndarray, Any, Any]:
        """One draw of this experiment's random terms.

        Returns:
            Unit normals for the data, unit normals for the residual, and what the normals of the
            data and of P add to a right-hand side.
        """
        spectral, put = self._spectral, self.model.xp.put
        noise, error, free = spectral.white(rng), spectral.white(rng), spectral.white(rng)
        prior = spectral.scaling(*np.sqrt(self._prior_symbols))(spectral.fft(put(free), spent=True))
        kick = spectral.fft(put(np.sqrt(self.precision) * noise)) + prior
        return noise, spectral.fft(put(error)), kick

    def precondition(self, field: Any) -> Any:
        """The inverse of the field's block in a uniform solid with no edge: diagonal in k."""
        return self._inverse(field)

    def _linearised(self, response: Response) -> Table:
        """The table from changes of the strain and of the parameters to that of the stress."""
        fluxes, terms = len(self.stress), []
        for (row, column), entry in response.tangent.items():
            terms.append(Term(row, column, entry, 1 / self.scale))
        for number, sensitivity in enumerate(self.sensitivity):
            terms += [Term(row, fluxes + number, slope) for row, slope in enumerate(sensitivity)]
        return Table.of(terms, (fluxes, fluxes + len(self.sensitivity)), self.model.xp)

    def _relative_to_modulus(self, unbalanced: np.ndarray) -> tuple[Table, list[Any]]:
        """The change of ``ω L f``, for the present value `unbalanced` of L f.

        The error is relative to the modulus, so ω falls as the law stiffens. Otherwise the fit
        would gain by softening, and would take whatever is sharp in a measured field, such as slip
        at a membrane, for short waves. In a wave the further parameters count too, or the fit would
        gain by lowering the loss factor.

        Returns:
            The table from the changes of L f and of the log stiffness; and the derivative of the
            log stiffness by each further parameter.
        """
        xp, terms = self.model.xp, []
        for row, component in enumerate(unbalanced):
            terms += [Term(row, row, self.weight), Term(row, 3, self.weight * component, -1)]
        squares = _inner(self.stress, self.stress) + 1e-30
        further = self.sensitivity[1:] if self.inertia else []
        growths = [xp.put(_inner(self.stress, sensitivity) / squares) for sensitivity in further]
        return Table.of(terms, (3, 4), xp), growths

    def _unbalanced(self, stress: Any, field: Any | None) -> Any:
        """L f of a stress, which is overwritten, and of any field's inertia."""
        spectral = self._spectral
        stress = spectral.fft(stress, spent=True)
        force = spectral.divergence(stress) if field is None else self._force(stress, field)
        return spectral.ifft(spectral.curl(force) if self.model.pressure else force, spent=True)

    def _whitened(self, unbalanced: Any) -> Any:
        """``W ω`` times L f, which is overwritten."""
        unbalanced *= self._weight
        return self._filter(self._spectral.fft(unbalanced, spent=True))

    def _tests(self, residual: Any) -> tuple[Any, Any, Any]:
        """The residual carried back to the log stiffness, the spectrum of f, and the stress."""
        spectral = self._spectral
        tested = self._weighing.adjoint(spectral.ifft(self._filter(residual), spent=True))
        force = spectral.fft(tested[:3], spent=True)
        if self.model.pressure:
            force = spectral.curl(force)
        virtual = spectral.ifft(spectral.divergence.adjoint(force), spent=True)
        return tested[3].real, force, virtual

    def _symbols(self, noise: float, shear: complex, longitudinal: complex) -> None:
        """W, P and the preconditioner, each across and along the wavevector.

        The preconditioner's weights are means over the whole box, which give the uniform solid that
        is nearest to the true block (T. Chan, SIAM J. Sci. Stat. Comput. 9, 1988).
        """
        host, pressure = self.model.host, self.model.pressure
        squares = host.squares
        shifted = squares + max(self.wavenumber, LONGEST) ** 2
        across = np.sqrt(2) * host.passed / (shifted if pressure else np.sqrt(shifted))
        along = across * (0 if pressure else min(1, 2 * abs(shear / longitudinal)))
        self._filter = self._spectral.scaling(across, None if pressure else along)

        band = host.beyond_band / noise
        self._prior_symbols = band, band + (SOLENOIDAL * squares / noise if pressure else 0)
        self._prior = self._spectral.scaling(*self._prior_symbols).plus(1)

        weight, inverse = np.mean((self.weight * self.stiffness) ** 2), []
        waves = zip((shear, longitudinal), (across, along), self._prior_symbols, strict=True)
        for modulus, whitening, prior in waves:
            # The modulus varies, which blurs the resonance.
            force = abs(modulus * squares - self.inertia) ** 2 + (0.3 * self.inertia) ** 2
            balance = weight * whitening**2 * force * (squares if pressure else 1)
            inverse.append(1 / (self.precision.mean() + prior + balance))
        self._inverse = self._spectral.scaling(*inverse)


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
    """The shear and longitudinal moduli of the isotropic solid nearest to the `mean` tangent."""
    tensor = np.einsum("ab,aij,bkl->ijkl", mean, model.basis, model.basis)
    bulk = np.einsum("iikk", tensor)
    whole = (np.einsum("ijij", tensor) + np.einsum("ijji", tensor)) / 2
    shear = (whole - bulk / 3) / 10
    return complex(shear), complex(bulk / 9 + 4 * shear / 3)
