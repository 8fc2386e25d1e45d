"""A finished inference as plain data: all that is stored, drawn and loaded back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mevi_fenics.model.observations import VoxelGrid

SUPPORTED, UNDETERMINED, VIOLATED = 0, 1, 2
VERDICTS = ("supported", "undetermined", "violated")
AT_REST, PAST_PROPORTION, NOT_NEEDED = "at rest", "past the proportional limit", "not needed"
"""Why a frame is left out of the parameters. A nonlinear law has no proportional limit, and needs
only a few frames."""
BASELINE, QUICK = "baseline", "quick"
"""The plain method's cell field, and the `Summary.engine` of a result that holds nothing else."""
OBLIQUE_SHIFTS = "oblique_shifts"
"""The array of the change of the log modulus in each draw that waves across a slice may cause."""
ROI_CELLS = "roi_cells"
"""The array with a row for each of `Summary.rois`, whose bits mark that region's cells."""


@dataclass(kw_only=True)
class Region:
    """A connected patch where the law needed help.

    Attributes:
        verdict: ``"violated"`` or ``"undetermined"``.
        log_bayes_factor: The evidence against "the law holds here".
        size: The patch's area or volume.
        centre: The patch's centroid.
        relative_stress_error: The norm of the stress that the law misses, over that of the stress.
        cause: The likeliest cause, or ``"unexplained"``.
        direction: The unit vector of the stiff axis or along the crack, for causes that have one.
        error_lower: A lower bound on the relative stress error, which allows for the search. None
            in a result of release 0.2 or before.
        error_upper: The 95% upper bound on the relative stress error, likewise.
        cause_scores: How well each cause that was weighed accounts for the region, from 0 to 1.
    """

    verdict: str
    log_bayes_factor: float
    size: float
    centre: list[float]
    relative_stress_error: float
    cause: str = "unexplained"
    direction: list[float] | None = None
    cause_scores: dict[str, float] = field(default_factory=dict)
    error_lower: float | None = None
    error_upper: float | None = None


@dataclass(kw_only=True)
class Summary:
    """The content of ``summary.json``.

    Attributes:
        engine: ``"newton"`` or ``"svi"``; or ``"quick"`` for the plain method alone.
        converged: Whether the engine met its convergence test.
        parameters: The names of the law's fields; the first is the modulus.
        field_name: The measured field's name, such as ``"displacement"``.
        flux_name: The flux's name, such as ``"stress"``.
        modulus_unit: The unit of the modulus and the stresses, or ``"relative"``.
        length_unit: The unit of coordinates and displacements, if known.
        regions: Where the law needed help, strongest first. The cell field ``region`` holds their
            numbers from 1, and 0 elsewhere.
        shares: The share of the specimen under each verdict.
        fails_everywhere: Whether the law is off throughout the specimen.
        floor: The relative stress error left everywhere, discretisation error included.
        tolerance: The relative stress error that ``supported`` rules out.
        patch_size: The diameter of the patch over which ``supported`` rules that error out.
        log_evidence: Comparable between laws on the same data and mesh; None if the engine gives
            none.
        experiments: For each, its file's ``name``, ``points`` used, the axes of its ``components``
            (None for a scalar field), ``dropped`` by reason, ``outliers``, ``noise`` by component,
            ``noise_correlation`` between neighbours by component, and whether ``noise_learned``.
        history: Convergence traces by name. ``step`` is their abscissa.
        settings: The run's settings, as resolved.
        warnings: What to know before trusting the result, in plain words.
        timings: Seconds, by stage.
        versions: The version of each package.
        seed: The seed of the random draws.
        constants: The ``mean``, ``lower`` and ``upper`` of each parameter that has one value for
            the specimen.
        correlations: Between the `constants`, by their two names.
        unidentified: The parameters that this test cannot identify, and the quantities that follow
            them. Their intervals rest on the prior.
        rois: For each region of interest, its ``size``, its ``shares`` under each verdict, and the
            ``mean``, ``lower`` and ``upper`` of its mean of each parameter and derived modulus.
        frames: For each frame of a series, its ``name``, ``time``, ``load`` (force, or else shear
            or moment), typical ``strain``, ``secant_modulus``, ``shares`` under each verdict,
            whether it was ``used`` for the parameters, and else why it was ``left_out``; and the
            ``predicted_load``, which the law gives for its strain. What is not known is None.
        instrument: What was put down to the instrument and removed, in plain words.
        blind_spots: What this test could have missed, each with why, and what further test would
            show it.
        widespread_error: The relative stress error that most of the specimen shares; 0 if none
            stands out.
        resolution: The diameter of the patch that the verdicts use, which `patch_size` repeats.
            None in a result of release 0.2 or before.
        ladder: For each ``size`` of patch, and last for the whole specimen: the ``median_bound`` on
            the error, and the ``share_under_tolerance``.
        curves: Of a nonlinear law, by name: the lists ``at``, ``mean``, ``lower`` and ``upper``,
            over the range that the test reached. ``flow_stress`` is the true stress at an
            equivalent plastic strain. ``uniaxial``, ``planar`` and ``equibiaxial`` are the nominal
            stress at a stretch.
        energy: The strain energy that the law ``hyperelastic`` chose, as a formula.
        laws_to_try: The built-in laws that could describe what this one fails at, likeliest first.
        overall: The specimen outside violated regions: its ``size``, the measured ``points`` in it,
            the ``frequencies`` that its figures hold at, and the ``mean``, ``lower`` and ``upper``
            of each quantity's mean. ``shared`` is the half width of the part of that interval which
            moves the whole map at once, as a share of the mean, or None for a constant. It is empty
            if the law fails throughout.
        contrasts: For each pair of regions of interest, the ``mean``, ``lower`` and ``upper`` of
            the mean of a ``quantity`` in one ``roi`` ``over`` its mean in the other.
        baseline: The field's plain ``method``, the ``quantity`` that its map compares with, its
            ``unit``, its ``median`` outside violated regions, and its median in each of the
            ``rois``. It is empty if none applies.
    """

    engine: str
    converged: bool
    parameters: list[str]
    field_name: str
    flux_name: str
    modulus_unit: str
    length_unit: str | None
    regions: list[Region]
    shares: dict[str, float]
    fails_everywhere: bool
    floor: float
    tolerance: float
    patch_size: float
    log_evidence: float | None
    experiments: list[dict[str, Any]]
    history: dict[str, list[float]]
    settings: dict[str, Any]
    warnings: list[str]
    timings: dict[str, float]
    versions: dict[str, str]
    seed: int
    constants: dict[str, dict[str, float]] = field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    unidentified: list[str] = field(default_factory=list)
    rois: dict[str, dict[str, Any]] = field(default_factory=dict)
    frames: list[dict[str, Any]] = field(default_factory=list)
    instrument: list[str] = field(default_factory=list)
    blind_spots: dict[str, str] = field(default_factory=dict)
    widespread_error: float = 0.0
    resolution: float | None = None
    ladder: list[dict[str, float]] = field(default_factory=list)
    curves: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    energy: str | None = None
    laws_to_try: list[str] = field(default_factory=list)
    overall: dict[str, Any] = field(default_factory=dict)
    contrasts: list[dict[str, Any]] = field(default_factory=list)
    baseline: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True, eq=False)
class Misfit:
    """One experiment's data beside the fit. `measured` and `fitted` are (n, k), real or complex."""

    points: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    outlier: np.ndarray


@dataclass(kw_only=True, eq=False)
class Result:
    """Fields on a mesh, and their summary.

    Attributes:
        points: (vertices, gdim) coordinates.
        cells: (cells, corners) vertex numbers. Corners are in DOLFINx's order, which for
            quadrilaterals and hexahedra is not VTK's.
        cell_type: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
        cell_data: Fields of shape (cells,), (cells, gdim) or (cells, gdim, gdim). Each parameter
            has ``NAME``, ``NAME_lower`` and ``NAME_upper``. Then ``constitutive_precision``,
            ``verdict``, ``region``, ``relative_stress_error``, ``error_bound``, which
            ``detectable_error`` repeats, and the fluxes ``stress`` and ``stress_constitutive``,
            each with a ``_width``. Imaginary parts add ``_imag``, and later experiments ``_2``,
            ``_3``, ... ``strain`` is that of the fitted field. A series has ``onset_frame``, and
            one frame's fluxes: those of the last that is deformed. ``baseline`` is the plain
            method's map.
        point_data: ``displacement`` and ``displacement_width``, of shape (vertices,) or
            (vertices, gdim), with the same suffixes.
        arrays: What the file for ParaView has no place for: draws, and the field at every node of
            each cell. A series adds ``frame_verdict`` and ``frame_error`` as (frames, cells),
            ``frame_strain`` as (frames, cells, ...) and ``frame_field`` as (frames, vertices, ...).
            ``frame_stress`` is shaped as the strain, and a law that yields adds
            ``frame_plastic_strain``, the equivalent one, as (frames, cells).
        misfits: One for each experiment, or for the last deformed frame of a series.
        summary: Everything that is not a field.
        grid: The image that the data came from, if any.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    cell_data: dict[str, np.ndarray]
    point_data: dict[str, np.ndarray]
    arrays: dict[str, np.ndarray]
    misfits: list[Misfit]
    summary: Summary
    grid: VoxelGrid | None = None
