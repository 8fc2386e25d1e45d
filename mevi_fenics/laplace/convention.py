"""Which sign convention complex amplitudes are in: exp(iωt), which the laws use, or exp(−iωt).

In a uniform patch the elastic force is ``K u = ρω² M u / (1 + iη)``, so with damping it lags the
displacement, and in the other convention it leads. A change of modulus turns that phase too, either
way and by more. So the phase is taken in many patches of half a wavelength, and each has one vote.
"""

import numpy as np

from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.model.law import parameter_names
from mevi_fenics.terms.smooth import Splines
from mevi_fenics.terms.wave_nuisance import polynomials

MOST_PATCHES = 2000
OWN_CONVENTION = 3.0
"""The majority, in deviations of a vote by chance, with which an experiment departs from the
others."""


def mirrored(model: Discretisation, fields: list[np.ndarray], parameters: np.ndarray) -> list[bool]:
    """By experiment, whether its field must be conjugated for the material to absorb energy."""
    pairs = zip(model.loadings, fields, strict=True)
    leads = np.array([_lead(model, loading, field, parameters) for loading, field in pairs])
    return (np.where(abs(leads) > OWN_CONVENTION, leads, leads.sum()) > 0).tolist()


def gains_energy(first: Laplace) -> np.ndarray:
    """By experiment, whether the first step asks for a negative loss factor: the vote has erred.

    A small specimen has few patches to vote. An experiment departs from the others only if its own
    loss factor is clear of chance, and at least half of the largest.
    """
    names = parameter_names(first.model.law)
    count = len(first.experiments)
    if "loss_factor" not in names or not first.model.loaded:
        return np.zeros(count, dtype=bool)
    n = names.index("loss_factor")
    shared = first.state.parameters[:, n] + first.step.parameters[:, n, 0]
    losses = np.full(count, np.median(shared))
    if count > 1:
        forces = []  # of each experiment's own loss factor, in a column of its own
        for i, law in enumerate(first.laws):
            forces.append(first.forces(i, law.sensitivity[..., [n]]) * np.eye(count)[i])
        responses, scores, information = first.weighed(forces)
        covariance = np.linalg.inv(information + np.eye(count))
        # An experiment's loss factor is its own part, and the shared one as that leaves it.
        moves = np.eye(count) + np.median(responses.parameters[:, n], axis=0)
        own = losses + moves @ covariance @ scores
        errors = np.sqrt(np.diag(moves @ covariance @ moves.T))
        departs = abs(own) > np.maximum(OWN_CONVENTION * errors, abs(own).max() / 2)
        losses = np.where(departs, own, losses)
    return first.model.law.parameters[n].bounded(losses, np.exp) < 0


def _lead(
    model: Discretisation,
    loading: Loading,
    field: np.ndarray,
    parameters: np.ndarray,
) -> float:
    """The majority of patches whose elastic force leads the loads, in deviations of chance."""
    ops = model.operators

    def amplitudes(nodal: np.ndarray) -> np.ndarray:
        return np.einsum("npc,p->nc", nodal.reshape(len(ops.owners), 2, -1), [1, 1j])

    def forces(u: np.ndarray) -> np.ndarray:
        stress = model.stress(loading, u, parameters)
        return amplitudes(model.cells.sum(ops.divergence @ stress.ravel()))

    conjugate = (field.reshape(len(ops.owners), 2, -1) * np.array([[1], [-1]])).ravel()
    elastic = (forces(field) + forces(conjugate).conj()) / 2  # the law's own damping cancels
    # Weighed by the field itself, the products are an energy, and hold no derivative of the noise
    # out of phase.
    bulk = polynomials(ops.coordinates, ops.coordinates, 1)[0]
    wave = field.reshape(len(ops.owners), -1)
    wave = wave - bulk @ np.linalg.lstsq(bulk, wave)[0]
    products = (amplitudes(wave.ravel() * loading.tested).conj() * elastic).sum(1)
    pitch = min(loading.data.wavelength / 2, np.ptp(ops.coordinates, axis=0).max() / 4)
    splines = Splines.over(ops.coordinates, ops.coordinates, pitch, MOST_PATCHES)
    patches = splines.at(ops.coordinates)
    votes = np.sign((patches.T @ products).imag)
    return float(votes.sum() / np.sqrt(max(abs(votes).sum(), 1)))
