"""A first state: smoothed fields, and the uniform modulus that suits them under a loose law."""

from dataclasses import replace
from functools import cache

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.fem.discretisation import Discretisation, Loading
from mevi_fenics.laplace.convention import gains_energy, mirrored
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.state import State
from mevi_fenics.laplace.virtual_fields import fitted_to_sections, scanned
from mevi_fenics.model.law import Prior
from mevi_fenics.model.laws import has_pressure
from mevi_fenics.terms.crossing import Crossing
from mevi_fenics.terms.field_prior import FieldPrior
from mevi_fenics.terms.noise import Noise
from mevi_fenics.terms.nuisance import nuisance
from mevi_fenics.terms.parameters import further_initials
from mevi_fenics.terms.priors import ARBITRARY, KNOTS, PINNED, Priors
from mevi_fenics.terms.restraint import Restraint
from mevi_fenics.terms.wave_nuisance import polynomials, strained_as_a_whole

FROZEN = 1e14
"""The damping that holds the parameters still."""
FIRST_FLOOR, LOOSE = 0.1**2, 0.3**2
"""The first floor with no loads, and under loads, where the first modulus may be well off."""
FLOW_FLOOR = 2.0**2
"""The floor under which the data of a law with a state are smoothed. Its tangent at rest would
spread any flow."""
RESOLVED = 7.0
"""The points a wavelength from which smoothed data are trusted to give the first modulus."""
SCAN_RATIO, SCAN_STEPS = 1.4, 3
"""Otherwise moduli are tried at this ratio, so many to each side of a guess, and on while the fit
improves."""


def start(model: Discretisation) -> Laplace:
    """The posterior at a first state. Its model may hold the conjugates of complex data."""
    first = _start(model, voting=True)
    wrong = gains_energy(first)
    if not wrong.any():
        return first
    first.close()
    conjugated = wrong ^ [loading.conjugated for loading in first.model.loadings]
    return _start(first.conjugating(conjugated.tolist()).model, voting=False)


def _start(model: Discretisation, *, voting: bool) -> Laplace:
    """If `voting`, complex data are put in the convention that their patches vote for."""
    modulus, reference = model.law.parameters[0], model.problem.reference
    guess = (reference and reference.modulus) or modulus.initial
    guess = guess or float(modulus.bounded(0.0, np.exp))
    centre = np.array([modulus.unbounded(guess, np.log), *further_initials(model.law)])
    smoother = smoothing(model, np.tile(centre, (model.cells.count, 1)), Priors.of(model, centre))
    if voting and model.loaded and model.law.complex:
        fields = [field[:, 0] for field in smoother.step.fields]
        smoother = smoother.conjugating(mirrored(model, fields, smoother.state.parameters))
    state = _smoothed_where_quiet(smoother) if model.law.state else smoothed(smoother)
    posterior = smoother.at(_with_own_stresses(model, state))
    if not model.driven:
        if model.has_yield_strain:
            found = scanned(model, posterior.state.fields, centre)
            posterior = posterior.at(_with_uniform(model, posterior.state, found))
        return _balanced(posterior)
    state = replace(posterior.state, floor=LOOSE) if model.loaded else posterior.state
    incomplete = [i for i in posterior.experiments if _incomplete(model, i)]
    if all(_only_shear(model, loading) for loading in model.loadings):
        # Long waves mislead a fit, but not a wavelength.
        factors = [_shear_wave_factor(smoother, i) for i in posterior.experiments]
        state = _with_modulus(model, state, guess * float(np.median(factors)))
    elif incomplete:
        state = _scan(posterior.at(state), guess * _shear_wave_factor(smoother, incomplete[0]))
    else:
        factor = _stiffening(smoother) if model.loaded else _load_cell_factor(posterior)
        state = _with_modulus(model, state, guess * factor)
    if model.material.memory and any(loading.sections for loading in model.loadings):
        found = fitted_to_sections(model, state.fields, state.parameters[0])
        state = _with_uniform(model, state, found)
    if modulus.initial is None:
        prior = state.priors.each[0]
        centres = np.where(prior.anchor < PINNED, state.parameters[:, 0], prior.centre)
        prior = replace(prior, centre=centres)
        state = replace(state, priors=state.priors.with_modulus(prior))
    return _balanced(posterior.at(state))


def _balanced(posterior: Laplace) -> Laplace:
    """The posterior with a memory's stresses put in balance, or a step would shrink them."""
    if not posterior.model.material.memory:
        return posterior
    held = posterior.at(posterior.state, damping=FROZEN)
    return posterior.at(held.advanced(held.step))


def start_at(
    model: Discretisation,
    parameters: np.ndarray,
    kind: Prior,
    correlation: float,
) -> Laplace:
    """The posterior at a known material, whose modulus may change under a prior of this `kind`.

    The noise's `correlation` is known too. Left free, it would rise to excuse what the law misses.
    """
    priors = about(model, parameters, kind)
    noises = [Noise(loading, correlation) for loading in model.loadings]
    smoother = smoothing(model, parameters, priors, noises)
    return smoother.at(smoothed(smoother))


def about(model: Discretisation, parameters: np.ndarray, kind: Prior) -> Priors:
    """Priors that hold a known material, but for a change of modulus of this `kind`."""
    cells, groups = model.cells, model.groups
    spread = model.law.parameters[0].spread if model.driven else ARBITRARY
    known = (cells.count * PINNED) ** -0.5
    modulus = FieldPrior.of(cells, kind, groups, parameters[:, 0], spread, KNOTS)
    others = (FieldPrior.of(cells, "uniform", groups, held, known, 0) for held in parameters.T[1:])
    return Priors((replace(modulus, offset=parameters[:, 0]), *others))


def smoothing(
    model: Discretisation, parameters: np.ndarray, priors: Priors, noises: list[Noise] | None = None
) -> Laplace:
    """The posterior at rest, with these parameters held and no loads. Its step smooths the data."""
    ops, cells = model.operators, model.cells
    state = State(
        fields=[np.zeros(ops.size) for _ in model.loadings],
        parameters=parameters,
        stresses=[np.zeros((len(cells.mine), np.prod(ops.shape[1:]))) for _ in model.loadings],
        floor=FLOW_FLOOR if model.law.state else 1.0 if model.loaded else FIRST_FLOOR,
        excess=np.zeros(cells.count),
        noises=noises or [Noise(loading) for loading in model.loadings],
        nuisances=[nuisance(model, loading) for loading in model.loadings],
        crossings=[Crossing.of(model, loading) for loading in model.loadings],
        restraints=[Restraint(model, loading) for loading in model.loadings],
        priors=priors,
    )
    return Laplace(model, state, damping=FROZEN, loaded=False)


def smoothed(smoother: Laplace) -> State:
    """The state after the smoother's step, with the boundary's strain restrained about it."""
    model, state = smoother.model, smoother.advanced(smoother.step)
    restraints = []
    for i, (loading, field) in enumerate(zip(model.loadings, state.fields, strict=True)):
        before = None
        if model.law.state:  # it steps from the frame before in a series, and else from rest
            before = state.fields[i - 1] * model.problem.series if i else 0 * field
        restraints.append(Restraint(model, loading, field, before))
    return replace(state, restraints=restraints)


def _smoothed_where_quiet(smoother: Laplace) -> State:
    """The state after a second smoothing, whose floor follows the local strain of the first.

    The flow may be a hundred times the strain elsewhere. A floor that lets it through would leave
    the noise in the quiet parts, and they would yield to it.
    """
    model, fields = smoother.model, smoother.step.fields
    by_experiment = [model.strain_sizes(field[:, 0]) ** 2 for field in fields]
    squares = model.cells.pool(np.sum(by_experiment, axis=0))
    excess = FLOW_FLOOR * np.minimum(squares / model.cells.mean(squares), 1)
    local = replace(smoother.state, floor=FIRST_FLOOR, excess=excess)
    return replace(smoothed(smoother.at(local, damping=FROZEN, loaded=False)), excess=0 * excess)


def _with_uniform(model: Discretisation, state: State, values: np.ndarray) -> State:
    """The state with these (parameters,) values in every cell, and the law's own stresses."""
    parameters = np.tile(values, (model.cells.count, 1))
    return _with_own_stresses(model, replace(state, parameters=parameters))


def _with_own_stresses(model: Discretisation, state: State) -> State:
    """The state with a memory's own stresses, which its tangent at rest may miss a hundredfold."""
    if not model.material.memory:
        return state
    return replace(state, stresses=model.stresses(state.fields, state.parameters), floor=LOOSE)


def _stiffening(smoother: Laplace) -> float:
    """The factor on the modulus that best balances the loads, by generalised least squares.

    The loads serve as the instrument, since they hold no derivative of the noise.
    """
    products, norms = _projections(smoother)
    if products.real.sum() <= 0 and not any(loading.inertia for loading in smoother.model.loadings):
        advice = "Check the signs of tractions and body forces."
        raise InputError(f"The specimen moves against its known loads. {advice}")
    return float(norms.sum() / abs(products.sum()))


def _projections(smoother: Laplace) -> tuple[np.ndarray, np.ndarray]:
    """By experiment, the loads' weighted products with the law's forces, and with themselves."""
    ops, step = smoother.model.operators, smoother.step
    shares = []
    for i, field in enumerate(step.fields):
        shares.append(smoother.load(i, field[:, 0])[: ops.size, None])
    shares = _without_bulk_motion(smoother, shares)
    answers = smoother.response(shares).multipliers

    def amplitudes(field: np.ndarray) -> np.ndarray:
        by_part = field[: ops.size].reshape(len(ops.owners), ops.parts, -1)
        return np.einsum("npc,p->nc", by_part, np.array([1, 1j])[: ops.parts])

    products, norms = [], []
    for share, w, answer in zip(shares, step.multipliers, answers, strict=True):
        load = smoother.model.cells.sum(share)[:, 0]
        products.append(np.vdot(amplitudes(load), amplitudes(w[:, 0])))
        norms.append(-load @ answer[: ops.size, 0])
    return np.array(products), np.array(norms)


def _without_bulk_motion(smoother: Laplace, shares: list[np.ndarray]) -> list[np.ndarray]:
    """This rank's share of each load, made orthogonal to the inertia of any affine motion.

    The product is the posterior's own, so a modulus that is fitted to these loads does not depend
    on such motion.
    """
    model, ops = smoother.model, smoother.model.operators
    waves = [loading for loading in model.loadings if loading.inertia]
    if all(strained_as_a_whole(model, loading) for loading in waves):
        return shares
    affine = polynomials(ops.coordinates, ops.coordinates, 1)[0]
    bulk = ops.mass @ np.kron(affine, np.eye(ops.width))
    answers = smoother.response([bulk] * len(shares)).multipliers
    whole = model.cells.sum(bulk.copy())
    cleared = []
    for loading, share, answer in zip(model.loadings, shares, answers, strict=True):
        weighted = answer[: ops.size].T
        sizes = np.linalg.lstsq(weighted @ whole, model.cells.sum(weighted @ share))[0]
        cleared.append(share - bulk @ sizes if loading.inertia else share)
    return cleared


def _load_cell_factor(posterior: Laplace) -> float:
    """The factor on the modulus at which the usual section carries what the load cells read."""
    model = posterior.model
    ratios, weights = [], []
    for loading, law in zip(model.loadings, posterior.laws, strict=True):
        cuts = loading.sections
        if cuts is not None:
            carried = model.cells.sum(cuts.resultants @ law.stress.ravel())
            read = cuts.readings != 0
            ratios += list(carried[read] / cuts.readings[read])
            sizes = model.cells.sum(abs(cuts.resultants).sum(1))
            weights += list(abs(cuts.readings / sizes)[read])
    ratio = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf")
    if ratio <= 0:
        load_cells = [loading.experiment.load_cell for loading in model.loadings]
        reading = next(load_cell for load_cell in load_cells if load_cell)
        if reading.readings.keys() != {"force"}:
            advice = "Check their signs and the axis."
            raise InputError(f"The specimen deforms against its shear force or moment. {advice}")
        kind = "compression, so the force must be negative"
        kind = kind if reading.readings["force"] > 0 else "tension, so the force must be positive"
        raise InputError(f"Along the force's axis the data show {kind}. Check its sign and axis.")
    return float(1 / ratio)


def _only_shear(model: Discretisation, loading: Loading) -> bool:
    """Whether every short wave in these data is a shear wave, with all its components known."""
    whole = len(loading.data.columns) == model.operators.width
    return loading.is_slice or bool(loading.inertia and whole and has_pressure(model.law))


def _incomplete(model: Discretisation, i: int) -> bool:
    """Whether wave data leave too much unseen for the smoothed field to be trusted."""
    loading = model.loadings[i]
    missing = len(loading.data.columns) < model.operators.width
    if not loading.inertia:
        return False
    return missing or loading.data.wavelength < RESOLVED * loading.data.cloud.spacing


def _shear_wave_factor(posterior: Laplace, i: int) -> float:
    """The factor on the modulus that gives the slowest wave the data's wavelength."""
    loading, cells = posterior.model.loadings[i], posterior.model.cells
    fluxes = posterior.model.operators.shape[3]
    tangents = posterior.laws[i].response.tangent[:, 0, :fluxes, :fluxes]
    tangent = cells.sum(tangents.sum(0)) / cells.count
    stiffness = np.linalg.svd(tangent, compute_uv=False)
    shear = stiffness[-1] if fluxes == cells.gdim else stiffness[1] / 2
    return float(loading.inertia * (loading.data.wavelength / (2 * np.pi)) ** 2 / shear)


def _scan(posterior: Laplace, guess: float) -> State:
    """Try uniform moduli, and keep the one whose loose fit leaves the smallest objective."""

    @cache
    def fit(power: int) -> tuple[float, State]:
        tried = _with_modulus(posterior.model, posterior.state, guess * SCAN_RATIO**power)
        held = posterior.at(tried, damping=FROZEN)
        errors = misfits = 0.0
        for i in held.experiments:
            errors += (held.scores(i, held.step) ** 2).sum()
            misfits += ((held.misfit(i) - held.data_changes(i, held.step)[:, 0]) ** 2).sum()
        state = held.advanced(held.step)
        nuisances = -sum(b.coefficients.ravel() @ b.pull() for b in state.nuisances)
        return misfits + nuisances + state.floor * held.model.cells.comm.allreduce(errors), state

    def objective(power: int) -> float:
        return fit(power)[0]

    best = min(range(-SCAN_STEPS, SCAN_STEPS + 1), key=objective)
    while abs(best) < 3 * SCAN_STEPS:
        better = min((best, best - 1, best + 1), key=objective)
        if better == best:
            break
        best = better
    return fit(best)[1]


def _with_modulus(model: Discretisation, state: State, value: float) -> State:
    """The state with another uniform modulus, and its stresses scaled to that."""
    modulus, parameters = model.law.parameters[0], state.parameters.copy()
    value = np.clip(value, modulus.lower * 1.01, modulus.upper * 0.99)
    factor = value / modulus.bounded(parameters[0, 0], np.exp)
    parameters[:, 0] = modulus.unbounded(value, np.log)
    stresses = [factor * stress for stress in state.stresses]
    return replace(state, parameters=parameters, stresses=stresses)
