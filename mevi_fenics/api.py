"""Running an inference, and the posterior that it returns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from inspect import signature
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from mevi_fenics.errors import InputError
from mevi_fenics.fem.runtime import on_first_rank, require_dolfinx
from mevi_fenics.inference.progress import Report, overall
from mevi_fenics.model.checks import all_instances
from mevi_fenics.model.given import mesh_keywords
from mevi_fenics.model.law import Law
from mevi_fenics.model.observations import Observations
from mevi_fenics.model.problem import Boundary, Problem
from mevi_fenics.model.roi import Roi
from mevi_fenics.result import names, statistics
from mevi_fenics.result.records import Result, Summary

if TYPE_CHECKING:
    from mevi_fenics.backends.mesh.estimate import MeshEstimate
    from mevi_fenics.fem.discretisation import Discretisation
    from mevi_fenics.posterior.assembly import Run
    from mevi_fenics.posterior.prediction import Prediction

BACKENDS = ("auto", "direct", "volume")
type Place = str | Roi | ArrayLike | None


class Posterior:
    """What was learned. `infer` and `load` make it.

    Attributes:
        result: Everything as NumPy arrays, whole on every rank. The rows of its ``cell_data``
            follow ``result.cells``, **not the order of your mesh's cells**. `mean` gives a field on
            your own cells.

    Example:
        A shear wave 20 mm long at 100 Hz travels at 2 m/s. In water's density, that takes 4 kPa.

        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((17, 17)).reshape(2, -1).T
        >>> wave = np.sin(2 * np.pi / 20 * points @ [[0.8], [0.6]])
        >>> data = mevi.Observations(points, np.random.default_rng(0).normal(wave, 0.002))
        >>> law = mevi.laws.antiplane_shear(prior="uniform")
        >>> shaken = mevi.Experiment(data, frequency=100)
        >>> posterior = mevi.infer(mevi.Problem(law, shaken, density=1e-6))
        >>> round(posterior.constant("shear_modulus")["mean"], 1)
        4.0
        >>> posterior.write("wave")
        >>> region = mevi.Roi("corner", box=[[0, 0], [8, 8]])
        >>> corner = mevi.load("wave").region_mean("youngs_modulus", region)
        >>> round(corner["mean"]), corner["shares"]["violated"]
        (12, 0.0)
    """

    def __init__(self, result: Result, functions: Any = None) -> None:
        self.result = result
        self._law: Law | None = None
        self._tags: dict[str, Any] = {}
        self._renumbered = False
        if functions is not None:
            self._functions = functions

    def __repr__(self) -> str:
        from mevi_fenics.report.display import posterior_text

        return posterior_text(self.result)

    def _repr_html_(self) -> str:
        from mevi_fenics.report.display import posterior_html

        return posterior_html(self.result)

    @property
    def summary(self) -> Summary:
        """The verdict, the regions, the warnings and the settings."""
        return self.result.summary

    @property
    def mesh(self) -> Any:
        """The `dolfinx.mesh.Mesh` of the fields: the user's own, if one was given."""
        return self._functions.mesh

    def mean(self, name: str) -> Any:
        """A posterior mean, or a map such as ``"verdict"``, as a `dolfinx.fem.Function`."""
        return self._functions.function(name, self._values(name))

    def interval(self, name: str) -> tuple[Any, Any]:
        """The lower and upper ends of a 95% credible interval.

        Args:
            name: A parameter, a stress or the measured field.
        """
        if name in self.summary.parameters:
            return self.mean(f"{name}_lower"), self.mean(f"{name}_upper")
        mean = self._values(name)
        width = self._values(self._width_name(name))
        lower = self._functions.function(name, mean - width / 2)
        upper = self._functions.function(name, mean + width / 2)
        return lower, upper

    def draws(self, name: str) -> list[Any]:
        """Posterior draws of a parameter, as functions.

        They are joint: draw i of each parameter belongs together.
        """
        if name not in self.summary.parameters:
            known = ", ".join(self.summary.parameters)
            raise InputError(f"Draws are kept of {known}, and not of {name!r}.")
        draws = self.result.arrays[f"{name}_draws"]
        return [self._functions.function(name, draw) for draw in draws]

    @property
    def constants(self) -> dict[str, dict[str, float]]:
        """By name, the ``mean``, ``lower`` and ``upper`` of each ``"uniform"`` parameter."""
        return self.summary.constants

    def constant(self, name: str) -> dict[str, float]:
        """One of the `constants`.

        If the test cannot identify it, ``summary.unidentified`` has its name.
        """
        if name not in self.constants:
            known = ", ".join(self.constants) or "none"
            raise InputError(
                f'{name!r} is no constant of this result, which has {known}. The prior "uniform" '
                "makes a parameter one, and region_mean gives the mean of a map."
            )
        return self.constants[name]

    def region_mean(self, name: str, where: Place = None) -> dict[str, Any]:
        """A parameter's mean over a region, with the 95% interval of that mean.

        Args:
            name: A parameter, or a modulus derived from them.
            where: The name of one of the problem's regions of interest; any `Roi`; or this rank's
                indices of cells of `mesh`, such as ``cell_tags.find(2)``, and then every rank calls
                it. A stored result takes indices only if it was loaded with a mesh. None is the
                whole specimen.

        Returns:
            Its ``mean``, ``lower`` and ``upper``, and the region's ``size`` and ``shares`` under
            each verdict. A mean over violated cells is no property of the material.
        """
        self._check_quantity(name)
        if isinstance(where, str):
            found = self.summary.rois.get(where, {})
            if not found:
                raise self._no_region(where)
        else:
            found = statistics.region_statistics(self.result, _label(where), self._inside(where))
        return found[name] | {"size": found["size"], "shares": found["shares"]}

    def contrast(self, name: str, where: Place, over: Place = None) -> dict[str, float]:
        """The ratio of a parameter's means over two regions, with the 95% interval of that ratio.

        The ratio is taken in each joint draw. An error that both regions share cancels, so this
        interval is often far narrower than theirs.

        Args:
            name: A parameter, or a modulus derived from them.
            where: The numerator's region, given as for `region_mean`.
            over: The denominator's region. None is the whole specimen.

        Returns:
            The ratio's ``mean``, ``lower`` and ``upper``.
        """
        self._check_quantity(name)
        sizes = statistics.volumes(self.result)
        above = statistics.joint_mean(self.result, name, self._mask(where) * sizes)
        below = statistics.joint_mean(self.result, name, self._mask(over) * sizes)
        if not below.is_positive:
            cause = f"The mean of {name} below the line may be zero"
            raise InputError(f"{cause}, so the ratio has no interval.")
        return above.over(below).interval()

    def predict(
        self,
        *,
        supports: Sequence[Any] = (),
        boundaries: Sequence[Boundary] = (),
        body_force: Any = None,
        frequency: float = 0.0,
        density: float | None = None,
        degree: int = 2,
        facet_tags: Any = None,
        tag_names: Mapping[str, int] | None = None,
        law: Law | None = None,
    ) -> "Prediction":
        """Solve another load case on `mesh`, for each draw of the parameters.

        The law is taken to hold everywhere. If it is violated somewhere, a warning says so. Under
        MPI, every rank calls this method.

        Args:
            supports: Prescribed displacements: each a `forward.Support` or a
                `dolfinx.fem.dirichletbc`.
            boundaries: Tractions. Every other boundary is free.
            body_force: Force per volume, or a source: numbers or a UFL expression.
            frequency: The frequency of a time-harmonic load. Any fitted damping and dispersion then
                apply.
            density: The default is the problem's.
            degree: The displacement's polynomial degree, 1 or 2.
            facet_tags: Tags for supports and boundaries to name. The default is the problem's.
            tag_names: Names for the facet tags.
            law: The problem's law. Only a stored result needs it, since it keeps no code.

        Example:
            A strip of modulus 100 is measured in tension. Its length of 15 then grows by 0.3 under
            a stress of 2:

            >>> import numpy as np, mevi_fenics as mevi
            >>> points = np.indices((16, 10)).reshape(2, -1).T
            >>> values = np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4)
            >>> data = mevi.Observations(points, values)
            >>> pulled = mevi.Experiment(data, load_cell=mevi.LoadCell(9, axis=0, edge_margin=0))
            >>> law = mevi.laws.plane_stress(0.3, prior="uniform")
            >>> posterior = infer(mevi.Problem(law, pulled, thickness=1))
            >>> left = mevi.forward.Support("left", [0, None])
            >>> bottom = mevi.forward.Support("bottom", [None, 0])
            >>> tension = mevi.Boundary("right", [2, 0])
            >>> prediction = posterior.predict(supports=[left, bottom], boundaries=[tension])
            >>> prediction.mean([[15, 9]]).round(2).tolist()
            [[0.3, -0.05]]
        """
        functions = self._functions  # this checks for DOLFINx, which the next import needs
        from mevi_fenics.posterior.prediction import doubts, predict

        law = law or self._law
        if not isinstance(law, Law):
            cure = "Give predict the problem's Law as law=."
            raise InputError(f"A stored result keeps no code. {cure}")
        load_case = {
            "supports": supports,
            "boundaries": boundaries,
            "body_force": body_force,
            "frequency": frequency,
            "density": density or self.summary.settings.get("density"),
            "degree": degree,
            "facet_tags": facet_tags or self._tags.get("facet_tags"),
            "tag_names": tag_names or self._tags.get("tag_names"),
        }
        prediction = predict(functions, law, load_case)
        for doubt in doubts(self.summary):
            warn(doubt, stacklevel=2)
        return prediction

    def write(self, folder: str | PathLike[str], *, extra: Mapping[str, str] | None = None) -> None:
        """Write the result's files, and any `extra` text files by name.

        An earlier result in the folder is safe meanwhile.
        """
        from mevi_fenics.io import results
        from mevi_fenics.report.files import draw

        def store() -> None:
            results.write(self.result, Path(folder), extra=extra or {}, draw=draw)

        if "_functions" in vars(self):  # only fields on a mesh have a communicator
            on_first_rank(self.mesh.comm, store)
        else:
            store()

    def plot(self, name: str | None = None, **options: Any) -> Any:
        """Show a field, by default the modulus, with pyvista.

        ``screenshot="file.png"`` draws off screen.
        """
        from mevi_fenics.report.viewer import plot

        return plot(self.result, name, **options)

    def save_figure(self, file: str | PathLike[str], name: str | None = None) -> None:
        """Save the overview, or one cell field's map, as PDF, SVG or PNG. Text stays text."""
        from mevi_fenics.report.overview import figure_file

        path = Path(file)
        content = figure_file(self.result, name, path.suffix.lower().removeprefix("."))
        try:
            path.write_bytes(content)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error

    @cached_property
    def _functions(self) -> Any:
        require_dolfinx()
        from mevi_fenics.posterior.functions import Functions

        return Functions.rebuilt(self.result)

    def _width_name(self, name: str) -> str:
        """The name of the field that holds the width of a field's interval.

        ``_width`` follows the quantity's name, before any suffix: ``stress_width_imag``.
        """
        flux = self.summary.flux_name
        quantities = (self.summary.field_name, flux, f"{flux}_constitutive")
        matches = [quantity for quantity in quantities if name.startswith(quantity)]
        stem = max(matches, key=len, default=name)
        return f"{stem}_width{name.removeprefix(stem)}"

    def _check_quantity(self, name: str) -> None:
        if names.is_quick(self.summary):
            cure = "A mean's interval needs a fit."
            raise InputError(f"A quick result has the plain method's map alone. {cure}")
        known = statistics.quantities(self.result)
        if name not in known:
            raise InputError(f"Means are taken of {', '.join(known)}, and not of {name!r}.")

    def _no_region(self, name: str) -> InputError:
        known = ", ".join(self.summary.rois) or "none"
        return InputError(f"The result has no region {name!r}. It has {known}.")

    def _mask(self, where: Place) -> np.ndarray:
        """The cells of a region that is given in any way. There must be some."""
        if not isinstance(where, str):
            inside = self._inside(where)
            statistics.check_filled(self.result, _label(where), inside)
            return inside
        if where not in self.summary.rois:
            raise self._no_region(where)
        masks = statistics.roi_masks(self.result)
        if not masks:
            cause = f"A result of an earlier release did not keep the cells of {where!r}."
            raise InputError(f"{cause} Give it as a Roi.")
        return masks[where]

    def _inside(self, where: Roi | ArrayLike | None) -> np.ndarray:
        """A mask of the result's cells."""
        if where is None:
            return np.ones(len(self.result.cells), dtype=bool)
        if not isinstance(where, Roi):
            if self._renumbered:
                raise InputError(
                    "A stored result does not know the indices of your mesh's cells. Open it with "
                    "load(folder, mesh=your_mesh), or give a Roi."
                )
            return self._functions.mask(where)
        if where.tag is not None:
            cure = "Give the tag's cells, as in cell_tags.find(2)."
            raise InputError(f"A result keeps no tags. {cure}")
        return where.holds(statistics.centres(self.result))

    def _values(self, name: str) -> np.ndarray:
        if name in self.result.point_data:
            return self.result.arrays[f"{name}_nodes"]
        if name not in self.result.cell_data:
            known = ", ".join([*self.result.cell_data, *self.result.point_data])
            raise InputError(f"The result has no field {name!r}. It has {known}.")
        return self.result.cell_data[name]


def _label(where: Place) -> str:
    """The name that a message gives to a region that is not one of the problem's."""
    return where.name if isinstance(where, Roi) else "given"


def infer(
    problem: Problem,
    *,
    engine: str = "newton",
    backend: str = "auto",
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
    quick: bool = False,
    **options: Any,
) -> Posterior:
    """Infer the law's parameters, and where the law fails. Under MPI, every rank calls it.

    Args:
        problem: The law and the data.
        engine: ``"newton"``, or ``"svi"`` for the paper's algorithm.
        backend: The Newton engine's back end: ``"direct"``, ``"volume"`` for large voxel data, or
            ``"auto"`` to choose from the data.
        seed: The seed of every random draw. The same seed gives the same result.
        progress: Called with the stage's name and a guess of the share of the run that is done.
            That share never falls.
        quick: Give the field's plain method alone, as the map ``baseline``, with no fit, interval
            or verdict.
        **options: Both engines take ``steps``, the most to take. Newton takes ``evidence``, to give
            the summary its ``log_evidence``, and for a volume ``device`` and ``checkpoint``. SVI
            takes ``device``, ``preset``, ``start`` and ``checkpoint``.

    Raises:
        InputError: If the problem cannot be solved as it stands. The message says why.

    Example:
        A strip of section 9 × 1, stretched by 1% under a force of 9, has a modulus of 100:

        >>> import numpy as np, mevi_fenics as mevi
        >>> points = np.indices((16, 10)).reshape(2, -1).T
        >>> values = np.random.default_rng(0).normal(points * [1e-2, -3e-3], 1e-4)
        >>> data = mevi.Observations(points, values)
        >>> pulled = mevi.Experiment(data, load_cell=mevi.LoadCell(9, axis=0, edge_margin=0))
        >>> law = mevi.laws.plane_stress(0.3, prior="uniform")
        >>> posterior = infer(mevi.Problem(law, pulled, thickness=1))
        >>> round(posterior.constant("youngs_modulus")["mean"])
        100
    """
    from mevi_fenics.baseline import assembly as baseline

    progress = overall(progress)
    if not isinstance(problem, Problem):
        cure = "read_case makes one of a case file."
        raise InputError(f"infer takes a Problem, not {type(problem).__name__}. {cure}")
    check_seed(seed)
    if quick:
        return Posterior(baseline.alone(problem, _measured(problem)))
    require_dolfinx()
    backend, notes = _backend(problem, engine, backend, options)
    if backend == "volume":
        fitted = _on_voxels(problem, seed, progress, options)
        result = baseline.beside(fitted, problem, _measured(problem))
        return _of_problem(Posterior(result), problem)
    if engine == "newton":  # its direct solver is quick enough to need no checkpoint
        options.pop("checkpoint", None)
    posterior = run_on_mesh(problem, engine, seed, progress, options).posterior(problem)
    posterior.summary.warnings += notes
    return posterior


def check_seed(seed: int) -> None:
    """Refuse what cannot seed a run."""
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")


class MeshRun(NamedTuple):
    """An engine's `estimate` on the mesh of a `model`, with the `record` of its run."""

    model: "Discretisation"
    estimate: "MeshEstimate"
    record: "Run"

    def posterior(self, problem: Problem) -> Posterior:
        """The run as a `Posterior`, with the plain method's map of this problem beside it."""
        from mevi_fenics.backends.mesh.output import result_of
        from mevi_fenics.baseline import assembly as baseline
        from mevi_fenics.posterior.functions import Functions, curved_geometry

        result = baseline.beside(result_of(*self), problem, _measured(problem))
        msh, cells = self.model.operators.V.mesh, self.model.cells
        result.arrays |= curved_geometry(msh, cells)
        return _of_problem(Posterior(result, Functions(msh, cells.mine, result)), problem)


def run_on_mesh(
    problem: Problem,
    engine: str,
    seed: int,
    progress: Report,
    options: Mapping[str, Any],
) -> MeshRun:
    """Mesh a problem, and run an engine on it. The frames of a series are judged too."""
    from mevi_fenics.engines.newton.series import judge_series
    from mevi_fenics.fem.discretisation import discretise
    from mevi_fenics.posterior.assembly import Run

    run = _engine(engine, options)
    progress("Assembling", 0.0)
    moments = [perf_counter()]  # the start, and then the start of each fit

    def fit(model: Any) -> Any:
        moments.append(perf_counter())
        if engine == "svi":
            model = model.without_sections()
        return run(model, seed, progress, **options)

    if problem.series:
        model, estimate = judge_series(problem, fit, seed, progress)
    else:
        model, estimate = fit(discretise(problem))
    timings = {"assembly": moments[1] - moments[0], "engine": perf_counter() - moments[1]}
    return MeshRun(model, estimate, Run(engine, seed, model.cells.comm.bcast(timings)))


def load(folder: str | PathLike[str], *, mesh: Any = None) -> Posterior:
    """Open a stored result. See `Posterior`.

    Args:
        folder: Where `Posterior.write` or the command put it.
        mesh: The problem's mesh, as a `dolfinx.mesh.Mesh` or with its tags, on any number of ranks.
            Fields are then functions on it. Without it they are on a new mesh with another
            numbering, and DOLFINx is needed only once one is asked for.
    """
    from mevi_fenics.io import results

    result = results.read(Path(folder))
    if mesh is None:
        posterior = Posterior(result)
        posterior._renumbered = True
        return posterior
    require_dolfinx()
    from mevi_fenics.posterior.functions import Functions

    given = mesh_keywords(mesh)
    posterior = Posterior(result, Functions.matched(result, given["mesh"]))
    posterior._tags = given
    return posterior


def _measured(problem: Problem) -> list[Observations]:
    """Each experiment's data. Only those that are DOLFINx functions need DOLFINx."""
    given = [experiment.data for experiment in problem.experiments]
    if all_instances(given, Observations):
        return given
    require_dolfinx()
    from mevi_fenics.fem.measurement import observations

    return [observations(data) for data in given]


def _of_problem(posterior: Posterior, problem: Problem) -> Posterior:
    """The posterior, with what a prediction needs of its problem."""
    posterior._law = problem.law
    posterior._tags = {"facet_tags": problem.facet_tags, "tag_names": problem.tag_names}
    return posterior


def _engine(name: str, options: Mapping[str, Any]) -> Callable[..., Any]:
    """The function that runs an engine, once the `options` are known to be its own."""
    run: Callable[..., Any]
    if name == "newton":
        from mevi_fenics.engines.newton.engine import run
    elif name == "svi":
        from mevi_fenics.engines.svi.engine import run
    else:
        raise InputError(f"Unknown engine {name!r}. The engines are newton and svi.")
    _check_options(run, f"{name} engine", options)
    return run


def _check_options(run: Callable[..., Any], owner: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that is no keyword-only argument of `run`. `owner` is for the message."""
    arguments = signature(run).parameters.values()
    known = [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]
    unknown = sorted(set(options) - set(known))
    if unknown:
        raise InputError(f"The {owner} has no option {unknown[0]!r}. It takes {', '.join(known)}.")


def _backend(
    problem: Problem,
    engine: str,
    name: str,
    options: Mapping[str, Any],
) -> tuple[str, list[str]]:
    """The back end to use, and any warning about that choice."""
    from mevi_fenics.engines.newton.choice import choose

    if name not in BACKENDS:
        raise InputError(f"Unknown backend {name!r}. The backends are {', '.join(BACKENDS)}.")
    if engine != "newton" and name == "volume":
        rule = f"The backend {name!r} is the Newton engine's"
        raise InputError(f"{rule}, and the engine is {engine!r}.")
    if problem.law.in_torch and name == "volume":
        cause = "The volume back end needs a law in UFL, and this one is in torch."
        raise InputError(f"{cause} Use the direct one.")
    if name != "auto":
        return name, []
    if engine != "newton" or problem.law.in_torch:
        return "direct", []
    return choose(problem, bool(options.get("evidence")))


def _on_voxels(problem: Problem, seed: int, progress: Report, options: Mapping[str, Any]) -> Result:
    from mpi4py import MPI

    from mevi_fenics.engines.newton.volume import run

    _check_options(run, "volume back end", options)
    return run(problem, seed, progress, MPI.COMM_WORLD, **options)
