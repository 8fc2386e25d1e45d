"""A verdict for each frame of a series. A linear law fits each afresh, and any other starts from the joint fit."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mevi_fenics.backends.mesh.conclusion import conclude_frame
from mevi_fenics.backends.mesh.estimate import Frame, MeshEstimate
from mevi_fenics.fem.discretisation import Discretisation
from mevi_fenics.fem.series import Series, load
from mevi_fenics.fem.sizing import MOST_JOINT
from mevi_fenics.inference.intervals import lasting_squares, of_causes
from mevi_fenics.judge.merging import listed, with_regions
from mevi_fenics.judge.secant import with_secant
from mevi_fenics.judge.verdicts import MESH, NONLINEAR, Findings, verdicts
from mevi_fenics.laplace.iteration import Fitted, iterate
from mevi_fenics.laplace.posterior import Laplace
from mevi_fenics.laplace.start import about, start_at
from mevi_fenics.model.problem import Problem
from mevi_fenics.result.records import UNDETERMINED

STEPS = 20
"""For a frame, at the most. One that has not settled by then supports nothing."""
OWN_STEPS = 2
"""For a frame of a joint fit: one finds its factor and its error, and the next fits its field under those."""


def judge_series(
    problem: Problem,
    fit: Callable[[Discretisation], tuple[Discretisation, MeshEstimate]],
    seed: int,
    progress: Callable[[str, float], None],
) -> tuple[Discretisation, MeshEstimate]:
    """`fit` the material to the frames, and judge each against it. A linear law takes those that keep in proportion.

    The pool follows its largest frames. If a smaller one in it then seems nonlinear, it is they that have yielded, and
    the material is fitted again to the first half.
    """
    series = Series.of(problem)
    model, estimate = _judge_frames(series, *fit(series.model), seed, progress)
    pooled = sorted((frame for frame in estimate.frames if frame.used), key=lambda frame: abs(frame.load or 0))
    if model.material.linear and any(frame.nonlinear for frame in pooled[: len(pooled) // 2]):
        series = Series.of(problem, most=len(pooled) // 2)
        return _judge_frames(series, *fit(series.model), seed, progress)
    return model, estimate


def _judge_frames(
    series: Series, model: Discretisation, material: MeshEstimate, seed: int, progress: Callable[[str, float], None]
) -> tuple[Discretisation, MeshEstimate]:
    """Judge each chosen frame against the `material` that `model` gave.

    Returns:
        The last of those frames' model, and the material with that frame's fit and the findings of all frames.
    """
    frames, found = [_unjudged(series, model, f) for f in range(len(series.frames))], {}
    loaded = _shares_of_peak(frames) if model.law.state else np.ones(len(frames))
    progress("Frames", 0.0)
    fits = _fitted_afresh if model.material.linear else _fitted_within
    for f, fitted in zip(series.chosen, _closing(fits(series, model, material, seed)), strict=True):
        alone, rng = fitted.posterior.model, np.random.default_rng([seed, 4, f])
        own = conclude_frame(fitted, rng, material.findings.resolution, shown=f == series.chosen[-1])
        last = _against(material, own, fitted, loaded[f])
        # A frame that the material rests on has its data in order, so it is the fit that ran off.
        if frames[f].used and not last.converged:
            last = replace(last, findings=last.findings.cleared())
        frames[f], found[f] = _with_fit(frames[f], alone, last, material), last.findings
        progress("Frames", len(found) / len(series.chosen))
    if len(model.loadings) > MOST_JOINT:
        material = replace(material, findings=_unrefined(model, material.findings))
        found = {f: _unrefined(model, findings) for f, findings in found.items()}
    found = _confirmed(found, material.findings, series.used if model.material.linear else loaded < 1)
    for f, findings in found.items():
        frames[f] = replace(frames[f], verdict=verdicts(findings), error=findings.error)
    by_strain = sorted(found, key=lambda f: -model.cells.mean(model.strain_sizes(frames[f].field)))

    shared = np.zeros((1, material.draws.shape[1], 1))
    shared[0, 0] = _shared_doubt(model, frames)
    estimate = replace(
        material,
        draws=material.draws + of_causes(shared, material.draws, np.random.default_rng([seed, 3])),
        fits=last.fits,
        variance=np.maximum(material.variance, last.variance + last.findings.error**2),
        findings=_over_all(model, material.findings, [found[f] for f in by_strain], frames[by_strain[0]].used),
        warnings=[*material.warnings, *_about_frames(series)],
        frames=frames,
    )
    return replace(model, loadings=alone.loadings), estimate


def _closing(fits: Iterator[Fitted]) -> Iterator[Fitted]:
    """The fits. Each one's factors are freed once the next has been made, which can so share its pattern."""
    earlier: list[Fitted] = []
    for fitted in fits:
        while earlier:
            earlier.pop().posterior.close()
        yield fitted
        earlier.append(fitted)
    for fitted in earlier:
        fitted.posterior.close()


def _unjudged(series: Series, model: Discretisation, f: int) -> Frame:
    experiment = series.frames[f]
    return Frame(
        name=experiment.data.name,
        time=experiment.data.time,
        load=load(experiment),
        used=bool(series.used[f]),
        deformed=bool(series.deformed[f]),
        field=np.zeros(model.operators.size),
        verdict=np.full(model.cells.count, UNDETERMINED, dtype=np.int32),
        error=np.zeros(model.cells.count),
        secant=None,
    )


def _fitted_afresh(series: Series, model: Discretisation, material: MeshEstimate, seed: int) -> Iterator[Fitted]:
    """Each chosen frame under a linear law, with a map of how its modulus has left the material's.

    Of the pooled frames under half of the pool's peak, the largest shows whether that peak has yielded. The others
    have one factor in place of a map.
    """
    half = series.sizes[series.used].max() / 2
    low = sorted((f for f in series.chosen if series.used[f] and series.sizes[f] < half), key=series.sizes.__getitem__)
    for f in series.chosen:
        alone, correlation = model.of(series.frames[f]), material.fits[0].correlation.max()
        first = start_at(alone, material.parameters, "uniform" if f in low[:-1] else "adaptive", correlation)
        yield iterate(first, np.random.default_rng([seed, 2, f]), STEPS, lambda share: None, warm=True)


def _fitted_within(series: Series, model: Discretisation, material: MeshEstimate, seed: int) -> Iterator[Fitted]:
    """Each frame of the joint fit, once it has taken a factor on the modulus and an error of the law of its own."""
    state = material.state
    assert state is not None
    for i, alone in enumerate(model.steps(state.fields, state.parameters)):
        parameters = state.parameters[:, : len(alone.law.parameters)]
        first = replace(state.of_experiment(i), parameters=parameters, priors=about(alone, parameters, "uniform"))
        fitted = iterate(
            Laplace(alone, first), np.random.default_rng([seed, 2, i]), OWN_STEPS, lambda _: None, warm=True
        )
        yield replace(fitted, converged=material.converged)


def _shares_of_peak(frames: list[Frame]) -> np.ndarray:
    """By frame, its load over the largest so far. A state's error is a share of the stress at that peak."""
    loads = np.abs([frame.load or 0.0 for frame in frames]) + 1e-300
    return loads / np.maximum.accumulate(loads)


def _against(material: MeshEstimate, estimate: MeshEstimate, fitted: Fitted, loaded: float) -> MeshEstimate:
    """A frame's estimate. A change of its modulus, times the share to which it is `loaded`, is one more error."""
    model = fitted.posterior.model
    change, draws = _secant_change(model, estimate, material)
    # The frames together test the law's form, and this one only has to show that it keeps to the material.
    findings = replace(estimate.findings, bounds=material.findings.bounds)
    findings = with_secant(model.cells, findings, loaded * change, loaded * draws, 3 * model.resolution)
    return replace(estimate, findings=findings.doubting(not fitted.converged))


def _with_fit(frame: Frame, alone: Discretisation, own: MeshEstimate, material: MeshEstimate) -> Frame:
    """A frame with what its `own` estimate says.

    With σ the stress in balance and s the material's at the frame's strain, the secant is ``∫ σ·σ/E ÷ ∫ σ·s/E``:
    the energy that the material would store under this stress, over the work that was done.
    """
    fit, loading, cells = own.fits[0], alone.loadings[0], alone.cells
    by_law = alone.stress(loading, fit.field, material.parameters[:, : len(alone.law.parameters)])
    means = cells.gather(alone.operators.cell_mean(by_law.reshape(alone.operators.shape)))
    weights = cells.volumes / np.exp(material.parameters[:, 0])
    stored, work = (weights @ (fit.stress * stress).sum((1, 2)) for stress in (fit.stress, means))
    predicted = None
    if loading.sections and frame.load:
        carried, readings = cells.sum(loading.sections.resultants @ by_law.ravel()), loading.sections.readings
        predicted = float(frame.load * (carried @ readings) / (readings @ readings))
    return replace(
        frame,
        field=fit.field,
        stress=fit.stress[:, 0],
        secant=float(np.log(stored / work)) if alone.driven and own.converged and work > 0 else None,
        predicted_load=predicted,
        nonlinear=any(region.cause == NONLINEAR for region in own.findings.violations().regions),
    )


def _unrefined(model: Discretisation, findings: Findings) -> Findings:
    """The findings of a joint fit, which is not refined. A region of mostly boundary cells may be the mesh's error."""
    each = enumerate(listed(findings), 1)
    return findings.excused(MESH, [n for n, (_, mask) in each if model.cells.on_boundary[mask].mean() > 1 / 2])


def _confirmed(found: dict[int, Findings], material: Findings, weak: np.ndarray) -> dict[int, Findings]:
    """The findings by frame. A local violation in a `weak` frame stands only if the material or another frame has it.

    Frames that keep in proportion are weak witnesses: any error of theirs is in their pool, whose test is sharper and
    is made once, while each frame is one more chance of a false alarm. So is a frame after unloading, whose small
    stress holds all the error of the peak's.
    """
    witnesses = [material, *(findings for f, findings in found.items() if not weak[f])]
    elsewhere = np.any([findings.violations().labels > 0 for findings in witnesses], axis=0)
    confirmed = {}
    for f, findings in found.items():
        regions = []
        for region, mask in listed(findings):
            is_of_the_load = region.cause == NONLINEAR and mask.mean() > 1 / 2
            stands = not weak[f] or is_of_the_load or (mask & elsewhere).any()
            regions.append(region if stands else replace(region, verdict="undetermined"))
        confirmed[f] = replace(findings, regions=regions)
    return confirmed


def _about_frames(series: Series) -> Iterator[str]:
    if len(series.chosen) < series.deformed.sum():
        yield (
            f"Of the {series.deformed.sum()} deformed frames, {len(series.chosen)} were chosen along the path of the "
            "load, and only they have a verdict."
        )
    if series.zero:
        peak = max(abs((load(frame) or 0) + series.zero) for frame in series.frames)
        yield (
            f"The displacements are zero at {series.zero / peak:.1%} of the peak load, as under a preload or an offset "
            "of the load cell. Loads and stresses are counted from there."
        )


def _secant_change(model: Discretisation, frame: MeshEstimate, material: MeshEstimate) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the log of the frame's modulus over the material's, and its (cells, draws) error.

    If no load sets the scale, the quarter of the specimen with the least strain is taken not to have changed.
    """
    change = frame.parameters[:, 0] - material.parameters[:, 0]
    draws = frame.draws[:, 0]
    if model.driven:
        return change, draws
    strain = model.cells.pool(model.strain_sizes(frame.fits[0].field))
    quiet = strain <= np.quantile(strain, 0.25)
    return change - np.median(change[quiet]), draws - draws[quiet].mean(0)


def _shared_doubt(model: Discretisation, frames: list[Frame]) -> float:
    """The deviation of the log modulus that no number of frames averages out.

    One part is the scatter of the secants of the frames that were used, each weighed by its load. A curve rests on a
    frame or two at each strain, and so keeps all of it. The other is the error of the load cell and the section,
    which a joint fit takes to differ from frame to frame.
    """
    used = np.array([(f.secant, f.load) for f in frames if f.used and f.load and f.secant is not None])
    variance = 0.0
    if len(used) > 1:
        secants, loads = used.T
        # An offset of the load, or slack, adds a multiple of 1/load to the secant. The pool allows for that.
        trends = np.column_stack([loads, np.ones(len(loads))])[:, : 1 + (len(used) > 3 and model.material.linear)]
        left = secants * loads - trends @ np.linalg.lstsq(trends, secants * loads)[0]
        squares = lasting_squares(left[np.argsort(loads)]) if model.material.linear else left @ left
        variance = squares / (loads @ loads)
    if cuts := [loading.sections for loading in model.loadings if loading.sections]:
        largest = max(cuts, key=lambda sections: sections.readings @ sections.readings)
        variance += largest.scale_variance * (1 - 1 / len(cuts))
    return float(np.sqrt(variance))


def _over_all(model: Discretisation, material: Findings, found: list[Findings], peak_used: bool) -> Findings:
    """The law is violated where any frame says so, and supported only if it holds at the largest deformation too.

    Args:
        model: The problem on its mesh.
        material: The findings of the frames that gave the material.
        found: Each frame's, from the most deformed down.
        peak_used: Whether the material rests on the first of those.
    """
    peak, regions = found[0], listed(material)
    findings = replace(material, error=np.maximum(material.error, peak.error))
    if not (peak_used and model.material.linear):
        regions = listed(peak) + regions
        findings = findings.bounded_by(peak.bound).doubting(peak.doubted | bool(peak.widespread))
    for frame in found:
        regions += listed(frame.violations())
    # A doubt gives way to a violation, even to one so large that it would otherwise take only what is left.
    violated = np.any([mask for region, mask in regions if region.verdict == "violated"], axis=0)
    regions = [(region, mask if region.verdict == "violated" else mask & ~violated) for region, mask in regions]
    return with_regions(model.cells, findings, [(region, mask) for region, mask in regions if mask.any()])
